"""The plugin's source uses no name that Qt6 and QGIS 4 removed, as far as reading it can tell."""

import ast
import enum
import importlib

import pytest

from support.commands import ROOT

BINDINGS = ("PyQt5", "PyQt6", "sip")
REMOVED = {
    *("exec_", "print_", "toTime_t", "fromTime_t", "setTime_t", "toPyObject", "pyqtSignature"),
    *("QRegExp", "QRegExpValidator", "QTextCodec", "QDesktopWidget", "QMatrix", "qApp"),
    *("QtWebKit", "QtWebKitWidgets", "qRegisterResourceData", "PYQT_CONFIGURATION"),
}


def is_enum_type(value):
    return isinstance(value, enum.EnumMeta) or type(value).__name__ == "enumtype"


def qgis_names(tree):
    """What the module imports from QGIS and Qt, by its name in the module."""
    names = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "qgis":
            module = importlib.__import__(node.module, fromlist=[a.name for a in node.names])
            names |= {a.asname or a.name: getattr(module, a.name, None) for a in node.names}
    return names


def resolve(node, names):
    if isinstance(node, ast.Attribute):
        return getattr(resolve(node.value, names), node.attr, None)
    return names.get(node.id) if isinstance(node, ast.Name) else None


def removed_names(source):
    tree = ast.parse(source)
    names = qgis_names(tree)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            dotted = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            direct = dotted[0] or dotted[1]
            parts = {part for name in dotted for part in name.split(".")}
            if direct.split(".")[0] in BINDINGS or parts & REMOVED:
                yield ast.unparse(node)
        elif isinstance(node, ast.Attribute):
            # PyQt6 reaches the members of an enum only through the enum's own name.
            member, owner = resolve(node, names), resolve(node.value, names)
            if node.attr in REMOVED or (is_enum_type(type(member)) and not is_enum_type(owner)):
                yield ast.unparse(node)


def test_plugin_uses_no_removed_name():
    paths = [ROOT / "__init__.py", *(ROOT / "plugin").rglob("*.py")]
    assert len(paths) > 5
    assert [(p.name, name) for p in paths for name in removed_names(p.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("from qgis.PyQt.QtCore import Qt; Qt.UTC; Qt.TimeSpec.UTC", "Qt.UTC"),
        ("from qgis.core import QgsWkbTypes as W; W.Point; W.Type.Point", "W.Point"),
        ("from PyQt5 import QtCore", "from PyQt5 import QtCore"),
        ("dialog.exec_(); dialog.exec()", "dialog.exec_"),
    ],
)
def test_scan_tells_removed_names_from_their_replacements(source, found):
    assert list(removed_names(source)) == [found]
