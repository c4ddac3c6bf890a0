"""Makes this checkout importable as `ttkriging`, and picks the suites this Python can run."""

import atexit
import os
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

TESTS = Path(__file__).resolve().parent
ROOT = TESTS.parent
NEEDS = {"plugin": "qgis", "api": "geopandas", "combinations": "geopandas"}


def expose_checkout():
    """Links the checkout under the package's name, for this process and for its children."""
    folder = tempfile.mkdtemp(prefix="ttkriging-tests-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    Path(folder, "ttkriging").symlink_to(ROOT, target_is_directory=True)
    sys.path[:0] = [folder, str(TESTS)]
    inherited = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [folder, inherited]))


expose_checkout()
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["PROJ_NETWORK"] = "OFF"  # conda turns it on, and PROJ would then download datum grids
pytest.register_assert_rewrite("support")

# The suites run side by side, so the time an example takes says nothing about the code.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# A suite named on the command line is collected regardless, and fails on its imports.
collect_ignore = [suite for suite, module in NEEDS.items() if find_spec(module) is None]


def pytest_terminal_summary(terminalreporter, config):
    if any((Path(config.invocation_params.dir, a)).resolve() in (ROOT, TESTS) for a in config.args):
        for suite in collect_ignore:
            terminalreporter.write_line(
                f"NOT RUN: tests/{suite} needs {NEEDS[suite]}; scripts/test runs every suite.",
                yellow=True,
            )


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = Path(os.environ.get("TTKRIGING_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set TTKRIGING_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def qgis_app(tmp_path_factory):
    from support.door_in_qgis import running_qgis

    yield from running_qgis(tmp_path_factory)


@pytest.fixture
def door(request, tmp_path):
    """QGIS where this Python has it, else the Python functions. `tests/doors` runs on both."""
    if find_spec("qgis") is None:
        from support.door_in_python import PythonDoor

        return PythonDoor(tmp_path)
    request.getfixturevalue("qgis_app")
    from support.door_in_qgis import QgisDoor

    return QgisDoor(tmp_path)
