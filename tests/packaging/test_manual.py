"""The manual's links, paths and lists follow the code."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.+)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    links = [f"({page.relative_to(ROOT).as_posix()})" for page in PAGES[1:]]
    assert [link for link in links if link not in text(PAGES[0])] == []


def test_the_papers_point_to_code_that_exists():
    paths = re.findall(r"`(\w+/[\w/.]*)`", text(ROOT / "docs/reference/papers.md"))
    assert len(paths) > 40
    assert [path for path in paths if path != "core/" and not (ROOT / "core" / path).exists()] == []


def test_the_public_names_are_all_listed():
    rows = re.findall(
        r"^\| `(ttkriging[\w.]+)` \|(.*?)\|",
        text(ROOT / "docs/reference/public-names.md"),
        re.MULTILINE,
    )
    listed = {package: set(re.findall(r"`(\w+)`", names)) for package, names in rows}
    fronts = {
        path.parent.relative_to(ROOT).parts: path for path in ROOT.glob("core/**/__init__.py")
    }
    internal = {folder for folder, path in fronts.items() if "Internal" in text(path)}
    packages = [".".join(("ttkriging", *f)) for f in fronts if f[:2] not in internal]
    assert listed == {p: set(import_module(p).__all__) for p in ["ttkriging.api", *packages]}


def test_the_example_of_the_core_recovers_its_field():
    code = re.search(r"```python\n(.*?)```", text(ROOT / "docs/reference/core.md"), re.DOTALL)[1]
    exec(code, names := {})
    truth = np.sin(np.arange(5, 1000, 10) / 150)
    assert np.std(names["estimate"] - truth) < 0.05
