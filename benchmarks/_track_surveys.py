"""Track surveys as tables of x, y, z and pass. The passes come from the order of driving."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pyproj import Proj
from scipy.signal import lfilter

from harness import data_file

_STEP, _JUMP = 3.0, 25.0  # metres: enough to show a heading, and more than any step of a pass


def track_surveys() -> dict[str, pd.DataFrame]:
    """Three real surveys, and the synthetic harvest of the failing cases if it lies beside them."""
    found = {}
    for name in ("gartner", "basswood"):
        table = pd.read_csv(data_file(f"yield_{name}.csv"))
        found[f"Yield, {name.title()}"] = _driven(table["lon"], table["lat"], table["yield"])
    table = pd.read_csv(data_file("conductivity_middelkerke.dat"), sep="\t")
    minutes = (table[name].str[:-1].astype(float) for name in ("Longitude", "Latitude"))
    lon, lat = (angle // 100 + angle % 100 / 60 for angle in minutes)
    found["Conductivity, Middelkerke"] = _driven(lon, lat, table.iloc[:, 2])
    harvest = data_file("yield_gartner.csv").parents[1] / "cases" / "harvest.csv"
    if harvest.is_file():
        found["Synthetic harvest"] = pd.read_csv(harvest).rename(columns={"yield": "z"})
    return found


def _driven(lon: pd.Series, lat: pd.Series, values: pd.Series) -> pd.DataFrame:
    """A new pass begins where the machine has turned through a right angle, or jumps."""
    x, y = Proj(proj="laea", lon_0=lon.mean(), lat_0=lat.mean(), ellps="WGS84")(lon, lat)
    places, passes = np.asarray(x) + 1j * np.asarray(y), np.zeros(len(values), dtype=int)
    number, last, begun, heading = 0, 0, 0, 0j
    for row, place in enumerate(places):
        if abs(step := place - places[last]) > _STEP:
            if not heading:
                heading, begun = step, row
            elif (step / heading).real < 0 or abs(step) > _JUMP:
                number, heading = number + (row - begun > 3), 0j
            elif row - begun < 6:  # still coming out of the turn
                heading = step
            last = row
        passes[row] = number
    return pd.DataFrame({"x": x, "y": y, "z": values, "pass": passes})


def synthetic_tracks() -> dict[str, pd.DataFrame]:
    """Other spacings and shapes than those of the real surveys."""
    kinds = {
        "Curved passes": {"bend": 40.0},
        "Steps longer than the gap": {"gap": 4.6, "step": 5.5},
        "Wide gaps": {"gap": 18.0, "step": 3.0},
        "No errors of the machine": {"gap": 12.0, "step": 2.0, "error": 0.0},
        "Dense and precise": {"gap": 15.0, "step": 0.4, "error": 0.02, "noise": 0.05},
    }
    return {name: _synthetic(seed, **kind) for seed, (name, kind) in enumerate(kinds.items())}


def _synthetic(
    seed: int,
    gap: float = 9.0,
    step: float = 3.0,
    bend: float = 0.0,
    error: float = 0.5,
    noise: float = 0.4,
) -> pd.DataFrame:
    """An exponential field of range 150 m, with an offset and a drifting error on each pass."""
    random = np.random.default_rng(seed)
    side = (4000 * gap * step) ** 0.5
    shape = int(side / gap), int(side / step)
    along = step * (np.cumsum(random.normal(1, 0.05, shape), axis=1) + random.random((shape[0], 1)))
    number = np.indices(shape)[0]
    places = (number * gap + bend * np.sin(5 * along / side) + 1j * along) * np.exp(1j * seed)
    sites = np.column_stack([places.real.ravel(), places.imag.ravel()])
    sites += random.normal(0, 0.15, sites.shape)
    waves = random.normal(size=(2, 400)) / np.abs(random.normal(size=400)) * 3 / 150
    field = np.cos(sites @ waves + random.uniform(0, 2 * np.pi, 400)).sum(axis=1) / 200**0.5
    keep = np.exp(-step / 20)
    drifting = lfilter([(1 - keep**2) ** 0.5], [1, -keep], random.normal(size=shape))
    machine = error * (drifting + random.normal(size=(shape[0], 1)))
    values = field + machine.ravel() + random.normal(0, noise, len(field))
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "z": values, "pass": number.ravel()})
