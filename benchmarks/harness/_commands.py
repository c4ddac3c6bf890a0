"""Command lines for our two doors and for the peers, which are installed on first use."""

from __future__ import annotations

import subprocess
import sys
from functools import cache

from ._files import CACHE, ROOT

# Peer: its program, and the Debian packages that provide it.
DEBIAN_PEERS = {
    "saga": ("saga_cmd", ["saga"]),
    "gstat": ("Rscript", ["r-cran-gstat", "r-cran-spacetime", "r-cran-sf", "r-cran-stars"]),
}
# Peer: what its environment holds besides itself.
PYPI_PEERS = {
    "pykrige": ["pyogrio", "rasterio", "shapely"],
    "gpboost": ["pyogrio", "rasterio", "shapely"],
    "gstools": ["rasterio"],
    "teneva": [],
    "scikit-learn": [],
}


def qgis_command(algorithm: str, **parameters: object) -> list[str]:
    """Runs `ttkriging:<algorithm>` through qgis_process; a list repeats its parameter."""
    _create_profile()
    arguments = [
        f"{name}={item}"
        for name, value in parameters.items()
        for item in (value if isinstance(value, list) else [value])
    ]
    identifier = algorithm if ":" in algorithm else f"ttkriging:{algorithm}"
    return [str(ROOT / "scripts/qgis-process"), "--json", "run", identifier, "--", *arguments]


def python_command(*arguments: object) -> list[str]:
    """Runs the Python in which `ttkriging.core` and `ttkriging.api` import."""
    return [sys.executable, *map(str, arguments)]


def peer_command(peer: str, *arguments: object) -> list[str]:
    """Runs saga_cmd, Rscript, or the Python of the peer's own environment."""
    return [_installed(peer), *map(str, arguments)]


@cache
def _installed(peer: str) -> str:
    if peer in DEBIAN_PEERS:
        program, packages = DEBIAN_PEERS[peer]
        _set_up("need_packages", *packages)
        return program
    _set_up("need_venv", peer, peer, *PYPI_PEERS[peer])
    return str(CACHE / "venvs" / peer / "bin" / "python")


def _set_up(*call: str) -> None:
    script = 'set -euo pipefail; source "$0"; "$@"'
    subprocess.run(["bash", "-c", script, str(ROOT / "scripts/setup.sh"), *call], check=True)


@cache
def _create_profile() -> None:
    """Keeps QGIS's first start, with its new profile and cold disk, out of the timings."""
    subprocess.run([ROOT / "scripts/qgis-process", "plugins"], check=True, capture_output=True)
