"""A netCDF file of several rasters."""

import numpy as np
from scipy.io import netcdf_file


def two_variables(path, cells, left, top):
    """The 10 by 12 cells of 100 m as `height`, and upside down as `slope`."""
    with netcdf_file(str(path), "w") as file:
        axes = {"y": top - 50 - 100 * np.arange(10), "x": left + 50 + 100 * np.arange(12)}
        for name, centres in axes.items():
            file.createDimension(name, len(centres))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.standard_name, axis.units = centres, f"projection_{name}_coordinate", "m"
        for name, values in {"height": cells, "slope": cells[::-1]}.items():
            file.createVariable(name, "d", ("y", "x"))[:] = values
    return path


def uneven_latitudes(path, cells, rows):
    """The 10 by 12 cells in columns a degree apart, and rows at these latitudes."""
    with netcdf_file(str(path), "w") as file:
        axes = {"lat": (rows, "degrees_north"), "lon": (np.arange(12.0), "degrees_east")}
        for name, (centres, units) in axes.items():
            file.createDimension(name, len(centres))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = centres, units
        file.createVariable("moisture", "d", ("lat", "lon"))[:] = cells
    return path
