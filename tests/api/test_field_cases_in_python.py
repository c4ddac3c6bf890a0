"""Field cases that only the Python door needs; `tests/doors` has those of both."""

import numpy as np
import pandas

from support.field_door import assert_same_map, peak_bytes
from support.small_survey import CORNER, CRS, make_survey


def test_yield_monitor_tracks_use_every_point_and_no_square_array(door):
    along, track = np.meshgrid(np.arange(1000) * 1.0, np.arange(10) * 80.0)
    noise = np.random.default_rng(0).normal(0, 0.3, (3, along.size))
    points = np.column_stack([along.ravel(), track.ravel()]) + noise[:2].T
    values = np.sin(points[:, 0] / 90) + points[:, 1] / 400 + noise[2]
    layer, model = door.layer(points + CORNER, CRS, z=values), door.path(".json")
    fitting = {
        "INPUT": layer,
        "FIELD": "z",
        "MODEL": "exponential",
        "RATIO": 1,
        "OUTPUT": model,
    }

    def fit_and_krige():
        door.run("fitmodel", {**fitting, "VARIOGRAM": door.path(".csv")})
        return door.krige(layer, model={"MODEL_FILE": model})

    found, peak = peak_bytes(fit_and_krige)
    assert found.counts == (10_000, 0)
    assert peak < 8 * 10_000**2 / 4
    x, y = (found.centres() - CORNER).T
    assert np.median(np.abs(found.estimate.ravel() - np.sin(x / 90) - y / 400)) < 0.15


def test_a_filtered_frame_with_nullable_columns(door):
    points, values = make_survey()
    frame = pandas.DataFrame({"X": points[:, 0], "Y": points[:, 1], "z": values})
    frame = frame.convert_dtypes().iloc[::-1]
    frame.loc[59, "z"] = pandas.NA
    found = door.krige(frame[frame.index >= 20], INPUT_CRS=CRS)
    assert found.counts == (39, 1)
    assert_same_map(found, door.krige(door.layer(points[20:59], CRS, z=values[20:59])))
