"""A small run of each algorithm, for checks that must hold for all of them."""

import numpy as np

from support.small_survey import BOUNDS, CRS, MODEL, make_survey
from support.stack_files import banded, gappy_cells

GRID = {"CELL_SIZE": 100, "EXTENT": BOUNDS}
LEVELS = {"LEVEL_FIELD": "day", "LEVEL_RANGE": 3, "COUPLING": "metric"}
_MAPS = {"OUTPUT": ".tif", "VARIANCE": ".tif"}
# The suffix of each output, and the parameters beyond INPUT.
_RUNS = {
    "krige": ({**_MAPS, "SD": ".tif", "PROBABILITY": ".tif"}, {**GRID, "THRESHOLD": 21}),
    "fitmodel": ({"OUTPUT": ".json", "VARIOGRAM": ".csv"}, {"RANGE": None, "RATIO": 1}),
    "crossvalidate": ({"OUTPUT": ".gpkg"}, {}),
    "predict": ({"OUTPUT": ".gpkg"}, {}),
    "fillgaps": (_MAPS, {"FIELD": None}),
    "fillcube": ({**_MAPS, "TENSOR": ".ttk"}, {"FIELD": None, "LEVEL_RANGE": 3}),
    "downscale": (_MAPS, {"FIELD": None, "NUGGET": 0, "CELL_SIZE": 50}),
    "krigecube": ({**_MAPS, "TENSOR": ".ttk"}, {**GRID, **LEVELS}),
    "extract": (_MAPS, dict.fromkeys(["FIELD", *MODEL])),
    "simulate": ({"OUTPUT": ".tif", "PROBABILITY": ".tif"}, {**GRID, "COUNT": 3, "THRESHOLD": 21}),
    "design": ({"OUTPUT": ".gpkg"}, {**GRID, "COUNT": 2}),
    "classes": ({"OUTPUT": ".tif", "PROBABILITY": ".tif"}, {**GRID, "CUTOFFS": "19;21"}),
    "zones": (
        {"OUTPUT": ".gpkg", "PRESCRIPTION": ".shp"},
        {**dict.fromkeys(["FIELD", *MODEL]), "COUNT": 2, "RATES": "80;120"},
    ),
    "modes": ({"OUTPUT": ".tif", "EIGENVALUES": ".csv"}, {**GRID, "COUNT": 3}),
}
NAMES = list(_RUNS)


def small_run(door, name):
    """The parameters and the outputs' paths. The inputs are files in the door's folder."""
    suffixes, own = _RUNS[name]
    given = {"INPUT": _input(door, name), "FIELD": "z", **MODEL, **own}
    if name == "predict":
        given["TARGETS"] = door.save(door.survey(), ".gpkg")
    outputs = {output: door.path(suffix) for output, suffix in suffixes.items()}
    return {key: value for key, value in given.items() if value is not None}, outputs


def _input(door, name):
    points, values = make_survey()
    if name in ("fillgaps", "downscale"):
        cells = np.where(np.arange(60) % 7, values, np.nan).reshape(6, 10)
        return door.write_raster(cells, (BOUNDS[0], 100, 0, BOUNDS[3], 0, -100))
    if name == "fillcube":
        return banded(door, gappy_cells()[:3])
    if name == "zones":
        return [
            door.write_raster(
                np.arange(60.0).reshape(6, 10), (BOUNDS[0], 100, 0, BOUNDS[3], 0, -100)
            )
        ]
    if name == "extract":
        given, outputs = small_run(door, "krigecube")
        door.run("krigecube", {**given, **outputs})
        return outputs["TENSOR"]
    path = door.path(".csv")
    rows = [f"{x},{y},{z},2024-03-1{n % 3}" for n, ((x, y), z) in enumerate(zip(points, values))]
    path.write_text("\n".join(["x,y,z,day", *rows]))
    path.with_suffix(".prj").write_text(CRS)
    return path
