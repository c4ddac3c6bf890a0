"""Outputs are all new or all as they were. `scripts/test windows` runs this with real locks."""

import os
import re
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.disk import WINDOWS, snapshot, windows_locks
from ttkriging.core import KrigingError
from ttkriging.core.outputs import (
    Destinations,
    Staging,
    file_stems,
    is_own_style,
    signed_style,
)

EARLIER = ("a.shp", "a.dbf", "a.qix", "b.tif", "b.tif.ovr")


def earlier_files(folder):
    for name in EARLIER:
        (folder / name).write_text(f"old {name}")
    return snapshot(folder)


def staged(folder):
    staging = Staging()
    for output, names in {"A": ("a.shp", "a.dbf", "a.prj"), "B": ("b.tif",)}.items():
        staging.add(output, folder / names[0])
        for name in names:
            staging.path(output).with_name(name).write_text("new")
    return staging


@pytest.mark.parametrize("held", EARLIER)
def test_an_open_file_is_found_early_and_stops_the_whole_delivery(tmp_path, held):
    before, staging = earlier_files(tmp_path), staged(tmp_path)
    staging.check_free("A", "B")
    with windows_locks(), (tmp_path / held).open("rb"):
        with pytest.raises(KrigingError, match=f"{held}', which is open in another program"):
            staging.check_free("A", "B")
        with pytest.raises(PermissionError):
            staging.deliver()
        staging.discard()
    assert snapshot(tmp_path) == before


def test_a_file_that_cannot_be_put_back_is_named_and_its_contents_kept(tmp_path, monkeypatch):
    before, staging, replace = earlier_files(tmp_path), staged(tmp_path), os.replace

    def refusing(source, target):
        if Path(source).name == "b.tif" or Path(source).parts[-2:] == ("old", "a.dbf"):
            raise OSError("no way")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(KrigingError, match=r"put back: '[^']*a\.dbf'\.") as caught:
        staging.deliver()
    staging.discard()
    kept = Path(re.search(r"contents are in '(.*?)'", str(caught.value))[1])
    long_ago = time.time() - 10**6
    for path in (kept.parents[1], *kept.parents[1].rglob("*")):
        os.utime(path, (long_ago, long_ago))
    (later := Staging()).add("C", tmp_path / "c.tif")
    later.discard()
    assert kept.read_text() == "old a.dbf"
    visible = {
        path: text for path, text in snapshot(tmp_path).items() if text and path.parent == tmp_path
    }
    assert visible == {**before, tmp_path / "a.dbf": b"new"}


def test_a_refused_folder_is_tried_once_and_none_is_private(tmp_path, monkeypatch):
    mkdir, modes = os.mkdir, []

    def noting(path, mode=0o777):
        modes.append(mode)
        if Path(path).parent.name == "refused":
            raise PermissionError(13, "Access is denied")
        mkdir(path, mode)

    (tmp_path / "refused").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", noting)
        if hasattr(tmp_path, "_accessor"):  # before Python 3.11, pathlib keeps its own reference
            patch.setattr(tmp_path._accessor, "mkdir", noting)
        Staging().add("A", tmp_path / "a.tif")
        with pytest.raises(KrigingError, match=r"B cannot be written in .*: Access is denied"):
            Staging().add("B", tmp_path / "refused" / "b.tif")
    assert len(modes) < 10
    assert set(modes) == {0o777}  # 0o700 would give an owner-only access list on Windows


@pytest.mark.parametrize("name", ["m" * 300 + ".tif", *["what?.tif", "<a>.tif"] * WINDOWS], ids=len)
def test_an_impossible_name_is_refused_and_leaves_no_folder(tmp_path, name):
    staging = Staging()
    with pytest.raises(KrigingError, match="OUTPUT cannot be written"):
        staging.add("OUTPUT", tmp_path / "new" / "folder" / name)
    staging.discard()
    assert not snapshot(tmp_path)


def test_only_an_untouched_style_of_ours_goes_with_its_file(tmp_path):
    ours = signed_style(b"<qgis/>\n", tmp_path / "b.tif")
    for content, stays in [
        (ours, False),
        (ours.replace(b"/>", b" />", 1), True),
        (b"<qgis/>", True),
    ]:
        (style := tmp_path / "b.qml").write_bytes(content)
        assert not is_own_style(style, tmp_path / "b.asc")
        staged(tmp_path).deliver()
        assert style.exists() == stays


@given(
    st.lists(st.text("aA._ /:?é", max_size=4) | st.sampled_from(["con", "NUL.x", ".."]), max_size=6)
)
def test_any_texts_give_distinct_stems_of_plain_files(texts):
    stems = file_stems(texts)
    assert len({stem.casefold() for stem in stems}) == len(texts)
    for stem in stems:
        assert re.fullmatch(r"[^./:? ][^/:?]*", stem) and not re.match(r"(?i)con|nul", stem)
    assert file_stems(["pH", "PH", "K mg/kg"]) == ["pH", "PH_2", "K mg_kg"]


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failure_at_any_rename_restores_every_file(tmp_path, monkeypatch, hard_links):
    for name in ("a.shp", "a.dbf", "a.qix", "b.tif", "b.tif.ovr"):
        (tmp_path / name).write_text(f"old {name}")
    before, replace, calls = snapshot(tmp_path), os.replace, []

    def failing(source, target):
        calls.append(target)
        if len(calls) == failure:
            raise OSError("no way")
        replace(source, target)

    def unsupported(*_):
        raise OSError("no hard links here")

    monkeypatch.setattr(os, "replace", failing)
    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    for failure in range(1, 20):
        calls.clear()
        staging = Staging()
        for output, names in {"A": ("a.shp", "a.dbf", "a.prj"), "B": ("b.tif",)}.items():
            staging.add(output, tmp_path / names[0])
            for name in names:
                staging.path(output).with_name(name).write_text("new")
        try:
            staging.deliver()
            break
        except OSError:
            pass
        finally:
            staging.discard()
        assert snapshot(tmp_path) == before, failure
    assert failure > 6
    assert snapshot(tmp_path) == {
        tmp_path / n: b"new" for n in ("a.shp", "a.dbf", "a.prj", "b.tif")
    }


@pytest.mark.skipif(WINDOWS, reason="Windows has no pipes among its files")
def test_only_ordinary_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.tif")
    for path, message in ((tmp_path, "is the folder"), (tmp_path / "pipe.tif", "not an ordinary")):
        with pytest.raises(KrigingError, match=message):
            Destinations([]).claim("OUTPUT", path)
