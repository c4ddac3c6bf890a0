"""Every released algorithm beside the last release, as whole runs of qgis_process."""

from __future__ import annotations

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from globe import write_stations
from networks import COLUMNS, EACH_STATION, RASTERS, network

from harness import data_file, measure_in_turns, option_parser, print_table, qgis_command, scratch
from speed_suite.jobs import FIELD, Job
from speed_suite.tools import RELEASES, released

GIVEN = {"MODEL": "exponential", "PARTIAL_SILL": 0.87, "RANGE": 3000, "NUGGET": 0.13}


def gappy_raster(path: Path) -> Path:
    """A synthetic 500 x 500 raster with a third of its cells missing, in patches."""
    rows, columns = np.indices((500, 500))
    cells = np.sin(rows / 40) + np.cos(columns / 55)
    cells += np.random.default_rng(0).normal(0, 0.3, cells.shape)
    cells[np.sin(rows / 17) * np.sin(columns / 23 + rows / 90) > 0.2] = np.nan
    transform = rasterio.Affine(20, 0, 500_000, 0, -20, 5_000_000)
    layout = {"crs": "EPSG:32632", "transform": transform, "dtype": "float32", "nodata": np.nan}
    with rasterio.open(path, "w", "GTiff", 500, 500, 1, **layout) as raster:
        raster.write(cells.astype("float32"), 1)
    return path


def sensor_table(path: Path) -> Path:
    """A synthetic survey: `ec` at 20,000 sites, and `z`, which it follows, at 100 of them."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, 20_000))
    field = np.sin(x / 90) * np.cos(y / 70) + np.sin((x + y) / 25) / 3
    z, ec = field + random.normal(0, 0.2, (2, len(x)))
    z[100:] = np.nan
    pd.DataFrame({"x": x + 5e5, "y": y + 5e6, "z": z, "ec": ec}).to_csv(path, index=False)
    return path


def squares(path: Path, count: int) -> Path:
    """The area of the scattered sites, cut into `count` by `count` polygons."""
    x, y = np.indices((count, count)).reshape(2, -1) * 10_000 / count + np.c_[[0, 1_500_000]]
    boxes = shapely.box(x, y, x + 10_000 / count, y + 10_000 / count)
    geopandas.GeoSeries(boxes, crs=5070).to_file(path)
    return path


def jobs(folder: Path) -> dict[str, list[str]]:
    """By a name that begins with the algorithm's."""

    def layer(count: int) -> dict[str, object]:
        return {"INPUT": Job("scattered", count, 0, 10_000, 3_000).layer("gpkg"), "FIELD": FIELD}

    raster, table = {"OUTPUT": folder / "e.tif"}, {"OUTPUT": folder / "points.gpkg"}
    maps, targets = {**raster, "VARIANCE": folder / "v.tif"}, layer(20_000)["INPUT"]
    area = {"EXTENT": "0,10000,1500000,1510000 [EPSG:5070]", "CELL_SIZE": 10, **GIVEN}
    moisture = {"INPUT": data_file("moisture_64k.csv"), "FIELD": "moisture"}
    pm10 = {"INPUT": data_file("pm10_2005.csv"), "FIELD": "pm10", "LEVEL_FIELD": "date"}
    pm10.update(INPUT_CRS="EPSG:32632", CELL_SIZE=10_000)
    profiles = {"INPUT": data_file("cook_farm/profiles.csv"), "FIELD": "ph", "CELL_SIZE": 10}
    profiles.update(LEVEL_FIELD="top_cm", LEVEL_STEP=10, INPUT_CRS="EPSG:26911")
    gaps = gappy_raster(folder / "gaps.tif")
    write_stations(10_000, "even", folder / "globe.csv")
    globe = {"INPUT": folder / "globe.csv", "FIELD": "z", "CELL_SIZE": 0.5}
    sensor = {"INPUT": sensor_table(folder / "sensor.csv"), "INPUT_CRS": "EPSG:32632", "FIELD": "z"}
    harvest = {"INPUT": data_file("yield_gartner.csv"), "FIELD": "yield"}
    cells = {"SUPPORT": "cell", "CELL_SIZE": 25}
    hard = {"MASK": squares(folder / "fields.gpkg", 4), "BOUNDARIES": "hard"}
    plots = {"TARGETS": squares(folder / "plots.gpkg", 40), **GIVEN}
    probes = {**network(folder), "LEVEL_COLUMNS": ";".join(COLUMNS)}
    terrain = [data_file(f"cook_farm/{name}.tif") for name in RASTERS]
    parameters = {
        "krige: 200 sites, model given": {**layer(200), **GIVEN, **maps},
        "krige: 200 sites": {**layer(200), **maps},
        "krige: 64,000 moisture sites": {**moisture, **maps},
        "krige: Gartner's yield tracks": {**harvest, **maps},
        "krige: 10,000 stations on the globe": {**globe, **maps},
        "krige: 100 samples, cokriged with 20,000": {**sensor, "SECONDARY_FIELDS": "ec", **maps},
        "krige: 2,000 sites in 16 hard polygons": {**layer(2000), **hard, **maps},
        "krige: cell means of 2,000 sites": {**layer(2000), **area, **maps, **cells},
        "fitmodel: 64,000 moisture sites": {**moisture, "OUTPUT": folder / "model.json"},
        "crossvalidate: the same": {**moisture, **table},
        "predict: 20,000 points from 50,000": {**layer(50_000), "TARGETS": targets, **table},
        "crossvalidate: Cook Farm's probes, with covariates": {
            **probes,
            **EACH_STATION,
            "DRIFT": terrain,
        },
        "predict: 1,600 squares from 50,000": {**layer(50_000), **plots, **table},
        "fillgaps: 500 x 500 cells": {"INPUT": gaps, **maps},
        "krigecube: PM10, 365 days": {**pm10, **maps},
        "krigecube: Cook Farm's profiles": {**profiles, **maps},
        "krigecube: Cook Farm's probes": {**probes, **maps, "TEMPLATE": terrain[0]},
        "simulate: 20 fields on 2,000 sites": {**layer(2000), **area, **raster, "COUNT": 20},
        "design: 50 more than 2,000 sites": {**layer(2000), **area, **table, "COUNT": 50},
        "modes: 10": {**area, **raster, "COUNT": 10},
    }
    return {name: qgis_command(name.split(":")[0], **own) for name, own in parameters.items()}


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="jobs whose names hold these")
    options, rows = parser.parse_args(), []
    with scratch() as folder:
        for name, command in list(jobs(folder).items())[: 1 if options.quick else None]:
            if any(part in name for part in options.only):
                runs = measure_in_turns(
                    [command, released(command, RELEASES["last"])], options.repeat
                )
                ours, theirs = (run.seconds for run in runs)
                rows.append([name, f"{ours:.1f} s", f"{theirs:.1f} s", f"{theirs / ours:.2f}x"])
    header = ["Job", "Time", f"Release {RELEASES['last']}", "Release / ours"]
    print_table("Models are fitted unless given; maps have a variance", header, rows)


if __name__ == "__main__":
    main()
