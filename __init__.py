"""TT Kriging: a QGIS Processing plugin, and the Python packages `api` and `core`."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin._plugin import Plugin

    return Plugin()
