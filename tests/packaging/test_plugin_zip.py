"""The zip against the plugin repository's rules, and installed in an empty QGIS profile."""

import configparser
import json
import re
import subprocess
import sys
import zipfile
from pathlib import PurePosixPath

import pytest

from support.commands import run_script
from support.shipped import SAMPLE_JOB, assert_sample_map, product_files

URL = "https://example.org/soil%20lab/ttkriging"
REQUIRED = "name description version qgisMinimumVersion author email about tracker repository"
TEXT = {"", ".py", ".txt", ".md", ".csv", ".geojson", ".json", ".svg", ".qml", ".model3", ".css"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "ttkriging.zip"
    run_script("package", f"{URL}.git", "--email", "maps@example.org", "--output", path)
    with zipfile.ZipFile(path) as opened:
        yield opened


def test_zip_holds_the_product_and_nothing_else(archive):
    assert archive.testzip() is None
    assert set(archive.namelist()) == product_files() | {"ttkriging/LICENSE", "ttkriging/README.md"}
    assert b"GPL-2.0-or-later" in archive.read("ttkriging/LICENSE")


def test_zip_follows_the_repository_structure_rules(archive):
    assert sum(entry.compress_size for entry in archive.infolist()) < 25e6
    for entry in archive.infolist():
        path = PurePosixPath(entry.filename)
        assert path.parts[0] == "ttkriging"
        assert not re.search(r"\.\.|\\|/\.|\.pyc|__pycache__|__MACOSX|/tests?[/_]", entry.filename)
        assert not entry.external_attr >> 16 & 0o111, f"{path} is executable"
        if path.suffix != ".png":
            assert path.suffix in TEXT | {".html"}
            assert "\0" not in archive.read(entry).decode("utf-8")


def test_metadata_is_complete(archive):
    parser = configparser.ConfigParser()
    parser.optionxform = str
    parser.read_string(archive.read("ttkriging/metadata.txt").decode("utf-8"))
    metadata = dict(parser["general"])
    assert [key for key in REQUIRED.split() if not metadata.get(key)] == []
    assert (metadata["repository"], metadata["homepage"]) == (URL, URL)
    assert metadata["tracker"] == f"{URL}/issues"
    assert re.fullmatch(r"\d+\.\d+\.\d+", metadata["version"])
    assert "/" not in metadata["author"]
    assert metadata["hasProcessingProvider"] == "yes"
    assert f"ttkriging/{metadata['icon']}" in archive.namelist()


@pytest.mark.parametrize("url", ["example.org/x", "git@example.org:x", "https://a.org/\nname=x"])
def test_an_address_that_is_no_web_page_is_refused(url, tmp_path):
    done = run_script("package", url, "--output", tmp_path / "out.zip", check=False)
    assert done.returncode != 0
    assert "not an http or https address" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_bandit_finds_nothing(archive, tmp_path):
    archive.extractall(tmp_path)
    command = [sys.executable, "-m", "bandit", "--quiet", "--recursive", "--format=json", "."]
    report = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert report["metrics"]["_totals"]["loc"] > 1000
    assert report["errors"] == []
    assert [(r["filename"], r["line_number"], r["issue_text"]) for r in report["results"]] == []


def test_zip_kriges_in_an_empty_profile(archive, tmp_path):
    profile = tmp_path / "profile"
    for version in ("QGIS3", "QGIS4"):
        archive.extractall(profile / "QGIS" / version / "profiles/default/python/plugins")
    run_script("qgis-process", "plugins", "enable", "ttkriging", TTKRIGING_PROFILE=profile)
    rasters = {"OUTPUT": tmp_path / "estimate.tif", "VARIANCE": tmp_path / "variance.tif"}
    arguments = [f"{name}={value}" for name, value in {**SAMPLE_JOB, **rasters}.items()]
    run_script(
        "qgis-process", "run", "ttkriging:krige", "--", *arguments, TTKRIGING_PROFILE=profile
    )
    assert_sample_map(*rasters.values())
