"""The wheel's contents. scripts/check-install goes on to install it with pip."""

import email
import json
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from support.commands import ROOT
from support.shipped import SAMPLE_JOB, assert_sample_map, product_files

KRIGE = """
import json, sys
sys.path.insert(0, sys.argv[1])
import ttkriging.api
assert ttkriging.api.__file__.startswith(sys.argv[1])
ttkriging.api.krige(**json.loads(sys.argv[2]), output="estimate.tif", variance="variance.tif")
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("wheel"))
    (path,) = WheelBuilder(str(ROOT)).build(directory=folder, versions=["standard"])
    with zipfile.ZipFile(path) as opened:
        yield opened


def test_wheel_holds_the_product_under_the_package_name(wheel):
    names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert names == product_files() | {"ttkriging/py.typed"}
    assert wheel.filename.endswith("-py3-none-any.whl")


def test_wheel_has_the_plugin_version_and_needs_neither_qgis_nor_dask(wheel):
    (name,) = [name for name in wheel.namelist() if name.endswith("/METADATA")]
    metadata = email.message_from_bytes(wheel.read(name))
    assert f"version={metadata['Version']}" in (ROOT / "metadata.txt").read_text().splitlines()
    assert metadata["License-Expression"] == "GPL-2.0-or-later"
    assert set(metadata.get_all("Provides-Extra")) == {"dask", "report"}
    always = [line for line in metadata.get_all("Requires-Dist") if "extra" not in line]
    assert not [line for line in always if line.startswith(("qgis", "dask", "matplotlib"))]


def test_unpacked_wheel_kriges_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    job = json.dumps({name.lower(): value for name, value in SAMPLE_JOB.items()})
    subprocess.run(
        [sys.executable, "-I", "-c", KRIGE, str(tmp_path / "site"), job], cwd=tmp_path, check=True
    )
    assert_sample_map(tmp_path / "estimate.tif", tmp_path / "variance.tif")
