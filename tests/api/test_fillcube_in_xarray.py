"""xarray opens fillcube's netCDF, and lines it up with the input."""

import numpy as np
import pytest
import xarray

from support.stack_files import COLUMNS, DAYS, MODEL, ROWS, gappy_cells, packed
from ttkriging.api import fillcube


@pytest.mark.filterwarnings("ignore::ttkriging.api.KrigingWarning")
@pytest.mark.parametrize("hours", [24 * DAYS, 24 * DAYS + 12, DAYS + 1 / 3])
def test_names_times_and_places_are_those_of_the_input(tmp_path, hours):
    longitudes = np.float32(9.1 + 0.26 * np.arange(COLUMNS))
    latitudes = np.float32(np.degrees(np.arcsin(np.linspace(0.8, 0.7, ROWS))))
    stack = packed(tmp_path / "in.nc", gappy_cells(), longitudes, latitudes, hours)
    paths = {name: tmp_path / f"{name}.nc" for name in ("output", "variance")}
    fillcube(stack, fill="all", **paths, **{name.lower(): v for name, v in MODEL.items()})
    given, filled, variance = map(xarray.load_dataset, (stack, *paths.values()))
    given["time"] = given.time.dt.round("s")
    assert filled.sm.dims == variance.sm_variance.dims == ("time", "lat", "lon")
    assert (filled.sm.units, variance.sm_variance.units) == ("percent", "(percent)^2")
    assert filled.sm.notnull().all()
    assert ((filled.sm - given.sm) == 0).sum() == given.sm.count() > 0
    assert (variance.sm_variance == 0).sum() == given.sm.count()
