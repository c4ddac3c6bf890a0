"""What the field cases need from a door, so that each is written once and run through both."""

import itertools
import tracemalloc
from dataclasses import dataclass

import numpy as np

from support.small_survey import CRS, MODEL, make_survey


@dataclass
class Map:
    """A finished `krige` run. Rasters have NaN for no data; `crs` is WKT or None."""

    results: dict
    log: str
    warnings: str
    estimate: np.ndarray
    variance: np.ndarray
    geotransform: tuple
    crs: object
    dtype: str
    metadata: dict

    @property
    def counts(self):
        return self.results["POINTS_USED"], self.results["POINTS_SKIPPED"]

    def centres(self):
        left, dx, _, top, _, dy = self.geotransform
        rows, columns = np.indices(self.estimate.shape) + 0.5
        return np.column_stack([(left + dx * columns).ravel(), (top + dy * rows).ravel()])


class Door:
    """Subclasses give `Refusal`, `Cancelled`, `projections`, `layer`, `save`, `run`,
    `read_raster` and `write_raster`. `run` cancels once its `stop(progress)` is true.

    Parameters have their QGIS names. EXTENT is (xmin, ymin, xmax, ymax), with or without a CRS.
    """

    def __init__(self, folder):
        self.folder, self._numbers = folder, itertools.count()

    def path(self, suffix):
        return self.folder / f"{next(self._numbers)}{suffix}"

    def table(self, header, rows):
        lines = [",".join(map(str, row)) for row in rows]
        (path := self.path(".csv")).write_text("\n".join([header, *lines]))
        return path

    def survey(self, values=None, crs=CRS):
        """The small survey as a layer, moved to `crs` or with other values in z."""
        points, own = make_survey()
        points = self.projections.transform(points, CRS, crs)
        return self.layer(points, crs, z=own if values is None else values)

    def krige(self, source, field="z", model=MODEL, **parameters):
        """By default with the survey's model and 50 m cells; None leaves a parameter blank."""
        outputs = {"OUTPUT": self.path(".tif"), "VARIANCE": self.path(".tif")}
        given = {"INPUT": source, "FIELD": field, "CELL_SIZE": 50, **model, **outputs, **parameters}
        results, lines, warnings = self.run(
            "krige", {k: v for k, v in given.items() if v is not None}
        )
        estimate, *about = self.read_raster(outputs["OUTPUT"])
        variance = self.read_raster(outputs["VARIANCE"])[0]
        return Map(results, "\n".join(lines), "\n".join(warnings), estimate, variance, *about)


def assert_same_map(found, expected, accuracy=1e-5):
    """Equal to a share of the estimate's spread, and of the variance."""
    spread = np.nanstd(expected.estimate)
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=0, atol=accuracy * spread)
    np.testing.assert_allclose(found.variance, expected.variance, rtol=accuracy)


def assert_exact(found, truth, accuracy=1e-5):
    """Equal to an (estimate, variance) pair at the flattened cells."""
    np.testing.assert_allclose(found.estimate.ravel(), truth[0], rtol=accuracy)
    np.testing.assert_allclose(found.variance.ravel(), truth[1], rtol=10 * accuracy)


def read_bands(path):
    """A raster's cells and the names of its bands."""
    try:
        from osgeo import gdal
    except ImportError:
        import rasterio

        with rasterio.open(path) as dataset:
            return dataset.read(), list(dataset.descriptions)
    dataset = gdal.Open(str(path))
    own = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
    kind, shape = np.float32, (dataset.RasterYSize, dataset.RasterXSize)
    cells = [np.frombuffer(band.ReadRaster(), kind).reshape(shape) for band in own]
    return np.array(cells), [band.GetDescription() for band in own]


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def around(door, lon, lat):
    """The survey, in degrees, centred on a place."""
    points = make_survey()[0]
    local = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    return door.projections.transform(points - points.mean(axis=0), local, "EPSG:4326")
