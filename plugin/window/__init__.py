"""The model window. `_launcher`, `_in_qgis`, `_handover` and `_source` know QGIS; the rest, Qt."""

from __future__ import annotations

from typing import Any


def add_to(iface: Any) -> Any:
    """Put the window on the menu and the toolbar. The result's `remove()` takes it off again."""
    from ._launcher import Launcher

    return Launcher(iface)
