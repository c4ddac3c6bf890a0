"""TT Kriging: a QGIS Processing plugin, and the Python packages `api` and `core`."""

from __future__ import annotations

import sys
from typing import Any


def _forget_earlier_modules() -> None:
    """QGIS unloads only the modules that an `import` statement named, not those of `importlib`.

    The others would keep the old classes. This is done on loading, so that it also clears up
    after whichever version was installed before.
    """
    for name in list(sys.modules):
        if name.startswith(f"{__name__}."):
            del sys.modules[name]


_forget_earlier_modules()


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin._plugin import Plugin

    return Plugin()
