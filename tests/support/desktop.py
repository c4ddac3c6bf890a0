"""Starts the QGIS desktop of this Python on a virtual screen, to follow a file of steps.

Set TTKRIGING_SCREENS to a folder to keep a picture of every screen.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.commands import ROOT

# QGIS takes its libraries from the first python3 on the path, so its own must come first.
_PATH = os.pathsep.join([str(Path(sys.base_prefix, "bin")), os.environ["PATH"]])
_QGIS = shutil.which("qgis", path=_PATH)
NEEDS_DESKTOP = pytest.mark.skipif(
    not (shutil.which("Xvfb") and _QGIS), reason="needs Xvfb and the QGIS desktop"
)
# The news feed and font downloads are off, so that QGIS asks nothing of the network.
_SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
askToSaveMemoryLayers=false
news-feed\items\httpsfeedqgisorg\disabled=true
[qgis]
askToSaveProjectChanges=false
checkVersion=false
[plugins]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
[migration]
settings=true
[PythonPlugins]
processing=true
"""
# QGIS would show an error on importing in a box, and wait there.
_LAUNCHER = """
import os, sys, traceback
try:
    sys.path.append({folder!r})
    import {module}
except BaseException:
    os.write(2, traceback.format_exc().encode())
    os._exit(1)
"""


def follow(steps, folder, installed=True):
    """Runs a script that uses `in_desktop`, and returns what it saw."""
    _make_profile(folder / "profiles" / "default", installed)
    code = folder / "launcher.py"
    code.write_text(_LAUNCHER.format(folder=str(steps.parent), module=steps.stem))
    environment = {k: v for k, v in os.environ.items() if k != "VIRTUAL_ENV"}
    environment.update(
        PATH=_PATH,
        PYTHONPATH=os.pathsep.join([str(ROOT / "tests"), str(Path(pytest.__file__).parents[1])]),
        PYTHONFAULTHANDLER="1",
        QT_QPA_PLATFORM="xcb",
        XDG_RUNTIME_DIR=str(folder),
        TTKRIGING_DESKTOP=str(folder),
    )
    program = shutil.which(f"{_QGIS}.bin") or _QGIS  # Debian's `qgis` is only a wrapper
    with _virtual_screen() as display:
        done = subprocess.run(
            [program, "--nologo", "--noversioncheck", "--profiles-path", folder, "--code", code],
            env={**environment, "DISPLAY": display},
            capture_output=True,
            text=True,
            timeout=280,
        )
    if screens := os.environ.get("TTKRIGING_SCREENS"):
        kept = Path(screens, steps.stem)
        kept.mkdir(parents=True, exist_ok=True)
        for file in (*folder.glob("*.png"), *folder.glob("seen.json")):
            shutil.copy(file, kept)
    assert done.returncode == 0, done.stderr + done.stdout
    seen = json.loads((folder / "seen.json").read_text())
    assert not seen["errors"], "\n".join(seen["errors"])
    return seen


def _make_profile(profile, installed):
    (profile / "python" / "plugins").mkdir(parents=True)
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS + "ttkriging=true\n" * installed)
    if installed:
        (profile / "python" / "plugins" / "ttkriging").symlink_to(ROOT)


@contextmanager
def _virtual_screen():
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()
