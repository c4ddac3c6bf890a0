"""A Qt application. Without QGIS, `qgis.PyQt` is made to mean PyQt6, as it does in QGIS 4."""

import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

if find_spec("qgis") is None and find_spec("PyQt6"):
    for part in (".QtCore", ".QtGui", ".QtTest", ".QtWidgets"):
        sys.modules[f"qgis.PyQt{part}"] = import_module(f"PyQt6{part}")
elif find_spec("qgis") is None:
    collect_ignore_glob = ["test_*.py"]

_alive = []


@pytest.fixture(scope="session", autouse=True)
def qt_app():
    from qgis.PyQt.QtWidgets import QApplication

    _alive.append(QApplication.instance() or QApplication(["test"]))


@pytest.fixture(autouse=True)
def no_error_in_a_slot(monkeypatch):
    """Qt would abort on an error in a slot or while painting."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))
    yield
    if errors:
        raise errors[0]
