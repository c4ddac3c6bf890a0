"""Says how to get scipy where it is missing, and which library is too old."""

from __future__ import annotations

import os
import re
import shutil
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from ._translation import tr

# What QGIS 3 bundles on macOS.
_OLDEST = {"numpy": (1, 20), "scipy": (1, 5), "osgeo": (3, 3)}
_INSTALLERS = {
    "apt-get": "sudo apt-get install python3-scipy",
    "dnf": "sudo dnf install python3-scipy",
    "zypper": "sudo zypper install python3-scipy",
    "pacman": "sudo pacman -S python-scipy",
}


def missing_scipy() -> str | None:
    """Advice if scipy is not installed. It is not imported, which would slow QGIS's start."""
    if find_spec("scipy") is not None:
        return None
    return f"{tr('TT Kriging needs the Python package scipy, which is missing.')} {scipy_advice()}"


def outdated_library() -> str | None:
    """Advice if a library is older than any that the plugin is made for."""
    for module, oldest in _OLDEST.items():
        version = import_module(module).__version__
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < oldest:
            text = tr("TT Kriging needs %1 or later, and this QGIS has %2. Install a newer QGIS.")
            needed = f"{module.replace('osgeo', 'GDAL')} {oldest[0]}.{oldest[1]}"
            return text.replace("%1", needed).replace("%2", version)
    return None


def scipy_advice() -> str:
    """The way to install scipy for this QGIS."""
    if Path(sys.prefix, "conda-meta").is_dir():
        command = "conda install -c conda-forge scipy"
    elif sys.platform == "win32":
        return tr(
            "Run the OSGeo4W Setup from the Start menu, choose Advanced Install, select "
            "python3-scipy, and restart QGIS."
        )
    elif sys.platform == "darwin":
        return tr("Install the current QGIS for macOS from qgis.org, which includes it.")
    elif "FLATPAK_ID" in os.environ:
        command = f"flatpak run --command=pip3 {os.environ['FLATPAK_ID']} install --user scipy"
    else:
        known = (command for tool, command in _INSTALLERS.items() if shutil.which(tool))
        command = next(known, "python3 -m pip install --user scipy")
    return f"{tr('Run this in a terminal, then restart QGIS:')} {command}"
