"""The QGIS door: a Processing provider built from the declarations in `core.jobs`.

This file imports nothing from QGIS, so that the model window's widgets need only Qt.
"""
