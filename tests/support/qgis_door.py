"""Runs algorithms in the tests' own QGIS, and makes and reads their files. Needs `qgis_app`."""

from dataclasses import dataclass

import numpy as np
from osgeo import gdal, osr
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)


class Log(QgsProcessingFeedback):
    """Keeps what an algorithm reports."""

    def __init__(self):
        super().__init__(False)
        self.lines, self.warnings, self.steps = [], [], []
        self.progressChanged.connect(self.steps.append)

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatal=False):
        self.lines.append(text)

    @property
    def text(self):
        return "\n".join(self.lines)


def in_qgis_terms(parameters):
    """Paths become strings, and so does an extent of (xmin, ymin, xmax, ymax) and perhaps a CRS."""

    def plain(value):
        if isinstance(value, list):
            return list(map(plain, value))
        return str(value) if hasattr(value, "__fspath__") else value

    values = {key: plain(value) for key, value in parameters.items()}
    if isinstance(values.get("EXTENT"), (tuple, list)):
        xmin, ymin, xmax, ymax, *crs = values["EXTENT"]
        values["EXTENT"] = f"{xmin},{xmax},{ymin},{ymax}" + "".join(f" [{code}]" for code in crs)
    return values


def run(name, log=None, **parameters):
    """`processing.run` of one of our algorithms."""
    import processing

    return processing.run(f"ttkriging:{name}", in_qgis_terms(parameters), feedback=log or Log())


def memory_layer(geometries, crs="EPSG:32632", shape="Point", name="probes", **columns):
    """A layer of WKT strings (None for no geometry), or of points given as an (n, 2) array."""
    if isinstance(geometries, np.ndarray):
        geometries = [f"POINT({x!r} {y!r})" for x, y in geometries.tolist()]
    columns = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    kinds = {float: "double", int: "integer", str: "string"}
    fields = [
        f"field={key}:{kinds[type(next(v for v in values if v is not None))]}"
        for key, values in columns.items()
    ]
    layer = QgsVectorLayer(f"{shape}?{'&'.join(fields)}", name, "memory")
    layer.setCrs(type(layer.crs())(crs or ""))
    features = [QgsFeature(layer.fields()) for _ in geometries]
    for index, (feature, wkt) in enumerate(zip(features, geometries)):
        if wkt:
            feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes([values[index] for values in columns.values()])
    assert layer.dataProvider().addFeatures(features)[0]
    return layer


def save_layer(layer, path):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix)
    options.fileEncoding = "UTF-8"
    context = QgsProject.instance().transformContext()
    assert QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), context, options)[0] == 0
    return path


def write_raster(path, cells, geotransform, crs="EPSG:32632", nodata=None):
    rows, columns = cells.shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, 1, gdal.GDT_Float64)
    dataset.SetGeoTransform(geotransform)
    if crs:
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        dataset.SetSpatialRef(reference)
    if nodata is not None:
        dataset.GetRasterBand(1).SetNoDataValue(nodata)
    dataset.GetRasterBand(1).WriteArray(cells)
    return path


@dataclass
class Raster:
    """`cells` has NaN for no data, and a leading axis only if there are several bands."""

    cells: np.ndarray
    geotransform: tuple
    epsg: object
    dtype: str
    labels: list
    metadata: dict
    dataset: object

    def centres(self):
        left, dx, _, top, _, dy = self.geotransform
        rows, columns = np.indices(self.cells.shape[-2:]) + 0.5
        return np.column_stack([(left + dx * columns).ravel(), (top + dy * rows).ravel()])


def read_raster(path):
    dataset = gdal.Open(str(path))
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    cells = np.array(
        [np.where(b.GetMaskBand().ReadAsArray(), b.ReadAsArray(), np.nan) for b in bands]
    )
    reference = dataset.GetSpatialRef()
    code = reference and reference.GetAuthorityCode(None)
    return Raster(
        (cells[0] if len(bands) == 1 else cells).astype(float),
        dataset.GetGeoTransform(),
        int(code) if code else None,
        gdal.GetDataTypeName(bands[0].DataType).lower(),
        [band.GetDescription() for band in bands],
        dataset.GetMetadata(),
        dataset,
    )
