"""Says how to get scipy where it is missing."""

from __future__ import annotations

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from ._translation import tr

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
