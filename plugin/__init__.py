"""The QGIS door: a Processing provider built from the declarations in `core.jobs`."""

from ._plugin import Plugin

__all__ = ["Plugin"]
