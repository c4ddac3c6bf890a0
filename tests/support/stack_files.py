"""Small synthetic stacks of dated rasters, in each form that fillcube reads."""

import numpy as np
from scipy.io import netcdf_file

from support.cubes import Truth
from support.dense_truth import draw, krige

TRUTH = Truth("product_sum", range=500.0, space_share=0.3, level_share=0.2)
MODEL = {name.upper(): value for name, value in TRUTH.keywords.items()}
DAYS = np.array([0, 1, 2, 4, 9])
DATES = [str(np.datetime64("2024-02-27") + day) for day in DAYS]
PLACE = (500_000, 100, 0, 5_500_600, 0, -100)
ROWS, COLUMNS = 6, 7
CENTRES = (np.indices((ROWS, COLUMNS))[::-1].reshape(2, -1).T + 0.5) * (100, -100)


def _sites(places, days):
    return np.column_stack([np.tile(places, (len(days), 1)), np.repeat(days, len(places))])


def gappy_cells(seed=0):
    """Half are seen, in quarters of a unit. The third date and the first column never are."""
    rng = np.random.default_rng(seed)
    cells = np.round(4 * (20 + draw(TRUTH, _sites(CENTRES, DAYS), rng))) / 4
    cells = np.where(rng.random(len(cells)) < 0.5, np.nan, cells).reshape(-1, ROWS, COLUMNS)
    cells[2] = cells[:, :, 0] = np.nan
    return cells


def exact_fill(cells, places=CENTRES, truth=TRUTH):
    """Every cell and its variance by dense kriging, with the known ones as they were."""
    sites, values = _sites(places, DAYS), cells.ravel()
    known = np.isfinite(values)
    estimate, variance = krige(truth, sites[known], values[known], sites)
    return np.where(known, [values, 0 * values], [estimate, variance]).reshape(2, *cells.shape)


def banded(door, cells, names=DATES, place=PLACE):
    """One raster with these names for its bands."""
    bands = "".join(
        f'<VRTRasterBand dataType="Float64" band="{number}"><Description>{name}</Description>'
        f"<SimpleSource><SourceFilename>{door.write_raster(plane, place)}</SourceFilename>"
        "<SourceBand>1</SourceBand></SimpleSource></VRTRasterBand>"
        for number, (name, plane) in enumerate(zip(names, cells), 1)
    )
    (path := door.path(".vrt")).write_text(
        f'<VRTDataset rasterXSize="{cells.shape[2]}" rasterYSize="{cells.shape[1]}">'
        f"<SRS>EPSG:32632</SRS><GeoTransform>{', '.join(map(str, place))}</GeoTransform>"
        f"{bands}</VRTDataset>"
    )
    return path


def in_folder(door, cells, names=DATES):
    """A folder of GeoTIFFs with these names."""
    (folder := door.path("")).mkdir()
    for name, plane in zip(names, cells):
        door.write_raster(plane, PLACE).rename(folder / f"{name}.tif")
    return folder


def packed(path, cells, longitudes, latitudes, hours=24 * DAYS, names=("sm",), swap=False):
    """CF netCDF of scaled integers. Without `hours` it is one date, and has no time axis."""
    axes = {"lat": (latitudes, "degrees_north"), "lon": (longitudes, "degrees_east")}
    if swap:
        axes, cells = dict(reversed(axes.items())), cells.swapaxes(-1, -2)
    if hours is not None:
        axes = {"time": (hours, f"hours since {DATES[0]} 00:00:00"), **axes}
    with netcdf_file(str(path), "w") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, units
        for name in names:
            variable = file.createVariable(name, "h", tuple(axes))
            variable[:] = np.nan_to_num(4 * (cells - 10), nan=-32768) * (name == "sm")
            variable.scale_factor, variable.add_offset = np.float64(0.25), np.float64(10)
            variable._FillValue, variable.units = np.int16(-32768), "percent"
    return path
