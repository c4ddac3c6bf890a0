"""What the zip and the wheel must hold, and the map that an installed copy must make."""

import numpy as np
import rasterio
from pyproj import Transformer

from support.commands import ROOT, SAMPLE
from support.dense_truth import krige
from ttkriging.core.covariance import Model

SAMPLE_JOB = {
    "INPUT": str(SAMPLE),
    "FIELD": "moisture",
    "MODEL": "exponential",
    "PARTIAL_SILL": 20,
    "RANGE": 500,
    "NUGGET": 0.4,
    "CELL_SIZE": 40,
}


def product_files():
    """Every file of the product, by its name in an archive."""
    folders = ("api", "core", "docs", "plugin", "resources")
    paths = [p for name in folders for p in (ROOT / name).rglob("*")]
    return {
        f"ttkriging/{path.relative_to(ROOT).as_posix()}"
        for path in [ROOT / "__init__.py", ROOT / "metadata.txt", *paths]
        if path.is_file() and "__pycache__" not in path.parts and not path.name.endswith(".aux.xml")
    }


def assert_sample_map(estimate_path, variance_path):
    """The rasters of SAMPLE_JOB agree with dense algebra."""
    with rasterio.open(estimate_path) as estimate, rasterio.open(variance_path) as variance:
        rows, columns = np.indices(estimate.shape).reshape(2, -1)
        cells = np.column_stack(estimate.xy(rows, columns))
        to_raster = Transformer.from_crs("EPSG:4326", estimate.crs.to_wkt(), always_xy=True)
        found = estimate.read(1).ravel(), variance.read(1).ravel()
    lon, lat, values = np.loadtxt(SAMPLE, delimiter=",", skiprows=1).T
    model = Model.single(*(SAMPLE_JOB[k] for k in ("MODEL", "PARTIAL_SILL", "RANGE", "NUGGET")))
    expected = krige(model, np.column_stack(to_raster.transform(lon, lat)), values, cells)
    assert len(cells) > 500
    np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-3 * values.std())
    np.testing.assert_allclose(found[1], expected[1], rtol=0.01)
