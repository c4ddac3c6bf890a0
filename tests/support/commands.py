"""Runs the project's scripts, and real QGIS through `scripts/qgis-process`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "resources" / "soil_moisture_synthetic.csv"
SAMPLE_FIELD = ROOT / "resources" / "soil_moisture_synthetic_field.geojson"


def run_script(name, *arguments, check=True, **environment):
    """Runs scripts/NAME as a user would, so without the tests' PYTHONPATH."""
    if sys.platform == "win32":
        pytest.skip("the scripts and their QGIS need Linux")
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [str(ROOT / "scripts" / name), *map(str, arguments)],
        env={**inherited, **{key: str(value) for key, value in environment.items()}},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 or not check, f"{done.args}\n{done.stdout}\n{done.stderr}"
    return done


def qgis_process(algorithm, **parameters):
    """Runs an algorithm or a model file and returns its outputs; a list repeats its parameter."""
    arguments = [
        f"{name}={item}"
        for name, value in parameters.items()
        for item in (value if isinstance(value, list) else [value])
    ]
    done = run_script("qgis-process", "--json", "run", algorithm, "--", *arguments)
    return json.loads(done.stdout)["results"]
