"""Makes and reads rasters for tests of the Python door."""

import numpy as np
import rasterio


def read_cells(path):
    """NaN for no data, and a leading axis only if there are several bands."""
    with rasterio.open(path) as dataset:
        cells = dataset.read(masked=True).astype(float).filled(np.nan)
    return cells[0] if len(cells) == 1 else cells


def centres(path):
    """The cell centres, in the order of the flattened cells."""
    with rasterio.open(path) as dataset:
        left, dx, _, top, _, dy = dataset.transform.to_gdal()
        rows, columns = np.indices(dataset.shape) + 0.5
    return np.column_stack([(left + dx * columns).ravel(), (top + dy * rows).ravel()])


def write_raster(path, cells, geotransform, crs="EPSG:32632", nodata=None):
    transform = rasterio.Affine.from_gdal(*geotransform)
    shape = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": cells.dtype}
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, nodata=nodata, **shape
    ) as dataset:
        dataset.write(cells, 1)
    return path
