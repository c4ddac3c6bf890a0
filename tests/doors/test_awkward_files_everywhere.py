"""Every algorithm that reads points gives the clean file's result for an awkward one."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from support.field_door import around
from support.small_survey import CRS, MODEL, make_survey

VALUES = make_survey()[1]
GRID = {"CELL_SIZE": 100}
# The suffix of OUTPUT, and the parameters beyond the data and the model.
ALGORITHMS = {
    "fitmodel": (".json", {"RANGE": None, "RATIO": 1}),
    "crossvalidate": (".csv", {"METHOD": "k_fold", "FOLDS": 3}),
    "predict": (".csv", {}),
    "krigecube": (".tif", {**GRID, "LEVEL_FIELD": "day", "LEVEL_RANGE": 3, "COUPLING": "metric"}),
    "simulate": (".tif", {**GRID, "COUNT": 2, "SEED": 1}),
    "design": (".csv", {**GRID, "COUNT": 2}),
    "modes": (".tif", {**GRID, "COUNT": 2}),
}
_NUMBERS = ("estimate", "variance", "gain")


def write_tables(door):
    """One survey across 180 degrees: as a clean file, and as a European spreadsheet's."""
    rows = list(zip(*around(door, 180, -17).round(7).T, VALUES, 11 + np.arange(60) % 3))
    clean = [f"{x},{y},{z},2024-03-{day}" for x, y, z, day in rows]
    rows += [(0, 0, 20, 11), (180, -17, -9999, 11), (180, -17, "k.A.", 11)]
    awkward = [f"{z};{y};{x % 360:.7f};".replace(".", ",") + f"{d}.03.2024" for x, y, z, d in rows]
    awkward = [line.replace("k,A,", "k.A.") for line in reversed(awkward)]
    paths = door.path(".csv"), door.path(".csv")
    paths[0].write_text("\n".join(["lon,lat,größe,day", *clean]), "utf-8")
    paths[1].write_text(
        "\n".join(["Messung März", "", "Größe;Breite;Länge;Day", *awkward]), "cp1252"
    )
    return paths


def numbers_in(door, path):
    if path.suffix == ".tif":
        return door.read_raster(path)[0]
    if path.suffix == ".json":
        return []
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return sorted([float(row[name]) for name in _NUMBERS if name in row] for row in rows)


def test_chosen_candidates_are_listed_by_rank(door):
    points = make_survey()[0]
    wells = door.save(door.layer(points, CRS, east=points[:, 0]), ".gpkg")
    given = {"CANDIDATES": wells, "COUNT": 8, **GRID, **MODEL}
    door.run("design", {**given, "OUTPUT": (output := door.path(".gpkg"))})
    with closing(sqlite3.connect(output)) as package:
        query = f'SELECT rank, east FROM "{output.stem}" ORDER BY rowid'
        ranks, east = zip(*package.execute(query))
    assert ranks == tuple(range(1, 9))
    rows = [points[:, 0].tolist().index(x) for x in east]
    assert rows != sorted(rows)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_awkward_table_gives_the_result_of_the_clean_one(door, name):
    suffix, own = ALGORITHMS[name]
    tables, outcomes = write_tables(door), []
    for table in tables:
        given = {"INPUT": table, "FIELD": "größe", "NODATA": "-9999", **MODEL, **own}
        given |= {"TARGETS": tables[0]} if name == "predict" else {}
        given = {key: value for key, value in given.items() if value is not None}
        results = door.run(name, {**given, "OUTPUT": (output := door.path(suffix))})[0]
        outcomes.append((results, numbers_in(door, output)))
    (clean, expected), (awkward, found) = outcomes
    assert (awkward["POINTS_USED"], awkward["POINTS_SKIPPED"]) == (60, 3)
    assert awkward["RANGE"] == pytest.approx(clean["RANGE"], rel=1e-4)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
