import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
)
from scipy.stats import norm

from support.qgis_door import Log, memory_layer, read_raster, run, write_raster
from support.small_survey import CRS, EXTENT, MODEL, exact, make_survey

POINTS, VALUES = make_survey()


def transformer(source, target):
    references = map(QgsCoordinateReferenceSystem, (source, target))
    return QgsCoordinateTransform(*references, QgsProject.instance())


def moved(points, source, target):
    transform = transformer(source, target).transform
    return np.array([tuple(transform(QgsPointXY(*point))) for point in points.tolist()])


@pytest.fixture
def krige(probes, tmp_path):
    def krige(log=None, **changes):
        outputs = {"OUTPUT": tmp_path / "map.tif", "VARIANCE": tmp_path / "variance.tif"}
        defaults = {"INPUT": probes, "FIELD": "z", "CELL_SIZE": 50, "EXTENT": EXTENT}
        return run("krige", log, **{**defaults, **MODEL, **outputs, **changes})

    return krige


def test_rasters_are_exact_kriging_at_cell_centres(krige):
    results = krige(CELL_SIZE=3)  # several tiles, cut at the edges
    estimate, variance = read_raster(results["OUTPUT"]), read_raster(results["VARIANCE"])
    truth = exact(POINTS, VALUES, estimate.centres())
    assert estimate.geotransform == (500_000, 3, 0, 5_500_800, 0, -3)
    assert estimate.cells.shape == (267, 334)
    assert np.abs(estimate.cells.ravel() - truth[0]).max() < 1e-3 * VALUES.std()
    np.testing.assert_allclose(variance.cells.ravel(), truth[1], rtol=0.01)
    assert {name: results[name] for name in MODEL} == MODEL
    assert (results["POINTS_USED"], results["POINTS_SKIPPED"]) == (60, 0)


def test_geotiff_is_tiled_compressed_and_describes_itself(krige):
    raster = read_raster(krige(CELL_SIZE=3)["OUTPUT"])
    band = raster.dataset.GetRasterBand(1)
    assert (raster.epsg, raster.dtype, raster.labels) == (32632, "float32", ["z estimate"])
    assert band.GetBlockSize() == [256, 256]
    assert raster.dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert raster.metadata["MODEL"] == "exponential"
    assert float(raster.metadata["RANGE"]) == 400
    assert "exp(-3 h/400)" in raster.metadata["FORMULA"]
    cells = raster.cells
    stored = band.GetStatistics(False, False)
    assert stored == pytest.approx([cells.min(), cells.max(), cells.mean(), cells.std()])


def test_compression_changes_no_value(krige):
    plain = read_raster(krige(COMPRESSION="none")["OUTPUT"]).cells
    packed = read_raster(krige(COMPRESSION="zstd")["OUTPUT"])
    assert packed.dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "ZSTD"
    np.testing.assert_array_equal(packed.cells, plain)


@pytest.mark.parametrize(
    ("column", "model", "others"),
    [
        ("ordinary", ("spherical", 135000, 830, 25000), {}),
        ("simple", ("exponential", 160000, 1200, 10000), {"TREND": "known", "MEAN": 470}),
        ("linear", ("exponential", 160000, 1200, 10000), {"TREND": "linear"}),
        ("aniso", ("exponential", 160000, 1800, 10000), {"AZIMUTH": 40, "RATIO": 0.4}),
        ("gaussian", ("gaussian", 120000, 600, 30000), {}),
    ],
)
def test_meuse_maps_are_gstats(krige, shared_data, column, model, others):
    reference = np.genfromtxt(shared_data / "meuse_gstat.csv", delimiter=",", names=True)
    zinc = np.genfromtxt(shared_data / "meuse.csv", delimiter=",", names=True)["zinc"]
    x, y = reference["x"], reference["y"]
    results = krige(
        INPUT=shared_data / "meuse.csv",
        FIELD="zinc",
        INPUT_CRS="EPSG:28992",
        EXTENT=f"{x.min() - 20},{x.max() + 20},{y.min() - 20},{y.max() + 20}",
        CELL_SIZE=40,
        **dict(zip(MODEL, model)),
        **others,
    )
    cells = ((y.max() - y) / 40).astype(int), ((x - x.min()) / 40).astype(int)
    estimate, variance = (read_raster(results[n]).cells[cells] for n in ("OUTPUT", "VARIANCE"))
    assert np.abs(estimate - reference[column]).max() < 1e-3 * zinc.std()
    np.testing.assert_allclose(variance, reference[f"{column}_var"], rtol=0.01)


def test_longitude_and_latitude_need_only_a_layer_and_a_field(tmp_path):
    layer = memory_layer(moved(POINTS, CRS, "EPSG:4326"), "EPSG:4326", z=VALUES)
    results = run("krige", INPUT=layer, FIELD="z", OUTPUT=tmp_path / "map.tif")
    raster = read_raster(results["OUTPUT"])
    assert raster.epsg == 32632
    assert np.corrcoef(raster.cells.ravel(), exact(POINTS, VALUES, raster.centres())[0])[0, 1] > 0.9
    assert "VARIANCE" not in results


def test_geographic_output_is_kriged_in_metres(krige):
    raster = read_raster(krige(TARGET_CRS="EPSG:4326", CELL_SIZE=0.0005)["OUTPUT"])
    truth = exact(POINTS, VALUES, moved(raster.centres(), "EPSG:4326", CRS))[0]
    assert raster.epsg == 4326
    assert np.abs(raster.cells.ravel() - truth).max() < 2e-3 * VALUES.std()


def test_extent_in_another_crs_uses_the_points_outside_it(krige):
    (west, south), (east, north) = moved(
        np.array([[500_700, 5_500_100], [501_400, 5_500_500]]), CRS, "EPSG:4326"
    )
    raster = read_raster(krige(EXTENT=f"{west},{east},{south},{north} [EPSG:4326]")["OUTPUT"])
    assert raster.geotransform[0] == pytest.approx(500_700, abs=1)
    truth = exact(POINTS, VALUES, raster.centres())[0]
    assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * VALUES.std()


def test_bare_extent_is_in_the_output_crs_whatever_the_projects(krige, project):
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    raster = read_raster(krige(EXTENT="500000,501000,5500000,5500800")["OUTPUT"])
    assert raster.geotransform == (500_000, 50, 0, 5_500_800, 0, -50)


def test_template_gives_its_grid_and_crs(krige, tmp_path):
    left, top = moved(np.array([[500_000, 5_500_800]]), CRS, "EPSG:3035")[0].round()
    grid = (left, 70, 0, top, 0, -90)
    template = write_raster(tmp_path / "template.tif", np.zeros((9, 14)), grid, "EPSG:3035")
    raster = read_raster(krige(TEMPLATE=template, EXTENT=None, CELL_SIZE=None)["OUTPUT"])
    assert (raster.geotransform, raster.cells.shape, raster.epsg) == (grid, (9, 14), 3035)


def test_mask_with_parts_holes_and_curves_in_another_crs(krige):
    shapes = [
        QgsGeometry.fromWkt(wkt)
        for wkt in (
            "MULTIPOLYGON(((1 3, 403 14, 377 702, 12 655, 1 3), "
            "(101 104, 303 107, 204 408, 101 104)), ((802 603, 953 606, 904 757, 802 603)))",
            "POLYGON((251 52, 652 57, 653 258, 254 259, 251 52))",  # overlaps the hole
        )
    ]
    for shape in shapes:
        shape.translate(500_000, 5_500_000)
    far = [QgsGeometry(shape) for shape in shapes]
    for shape in far:
        shape.transform(transformer(CRS, "EPSG:4326"))
    mask = memory_layer([shape.asWkt() for shape in far], "EPSG:4326", "MultiSurface")
    results = krige(MASK=mask, CELL_SIZE=10)
    raster = read_raster(results["OUTPUT"])
    union = QgsGeometry.unaryUnion(shapes)
    centres = [QgsGeometry.fromPointXY(QgsPointXY(*point)) for point in raster.centres().tolist()]
    inside = np.array([union.contains(centre) for centre in centres])
    wrong = np.flatnonzero(inside != np.isfinite(raster.cells.ravel()))
    edge = QgsGeometry(union.constGet().boundary())
    assert 1000 < inside.sum() < 7000
    assert all(edge.distance(centres[index]) < 0.05 for index in wrong)
    assert (np.isnan(read_raster(results["VARIANCE"]).cells) == np.isnan(raster.cells)).all()


def test_mask_that_misses_the_grid_is_refused(krige):
    mask = memory_layer(["POLYGON((0 0, 9 0, 9 9, 0 0))"], shape="Polygon")
    with pytest.raises(QgsProcessingException, match="MASK covers no cell"):
        krige(MASK=mask)


def test_drift_in_another_crs_keeps_its_no_data(krige, tmp_path):
    def height(points):
        x, y = (moved(points, CRS, "EPSG:4326") - [9, 49.65]).T
        return 1e5 * x * y

    grid = (8.995, 0.001, 0, 49.665, 0, -0.001)
    rows, columns = np.indices((20, 25)) + 0.5
    cells = 1e5 * (columns / 1000 - 0.005) * (0.015 - rows / 1000)
    cells[:, 16:] = -9999
    cells[:8] = 7777
    layer = QgsRasterLayer(str(write_raster(tmp_path / "h.tif", cells, grid, "EPSG:4326", -9999)))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(7777, 7777)])

    def away_from_gaps(points, margin):
        longitude, latitude = moved(points, CRS, "EPSG:4326").T
        return (longitude < 9.011 - margin) & (latitude < 49.657 - margin)

    # Within half a cell of a gap, interpolation does not return the formula.
    kept = away_from_gaps(POINTS, 0.0005)
    lost = ~away_from_gaps(POINTS, 0)
    used = memory_layer(POINTS[kept | lost], z=VALUES[kept | lost])
    log = Log()
    results = krige(log, INPUT=used, DRIFT=[layer])
    raster = read_raster(results["OUTPUT"])
    centres, cells = raster.centres(), raster.cells.ravel()
    truth = exact(POINTS[kept], VALUES[kept], centres, height(POINTS[kept]), height(centres))[0]
    assert (results["POINTS_USED"], results["POINTS_SKIPPED"]) == (kept.sum(), lost.sum())
    assert f"Skipped {lost.sum()} of" in log.text
    assert (np.isfinite(cells) == away_from_gaps(centres, 0)).all()
    assert np.abs(cells - truth)[away_from_gaps(centres, 0.0005)].max() < 1e-3 * VALUES.std()


def test_standard_deviation_and_probability(krige, tmp_path):
    results = krige(SD=tmp_path / "sd.tif", PROBABILITY=tmp_path / "p.tif", THRESHOLD=21)
    sd, probability = read_raster(results["SD"]), read_raster(results["PROBABILITY"])
    estimate, variance = exact(POINTS, VALUES, sd.centres())
    np.testing.assert_allclose(sd.cells.ravel(), np.sqrt(variance), rtol=0.005)
    expected = norm.sf(21, estimate, np.sqrt(variance))
    np.testing.assert_allclose(probability.cells.ravel(), expected, atol=0.003)


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 1e6), (1e-25, 0), (1e20, 0)])
def test_float64_where_float32_would_lose_the_map(krige, scale, shift):
    layer = memory_layer(POINTS, z=shift + scale * VALUES)
    results = krige(INPUT=layer, PARTIAL_SILL=4 * scale**2, NUGGET=0.25 * scale**2)
    raster = read_raster(results["OUTPUT"])
    estimate, variance = exact(POINTS, VALUES, raster.centres())
    assert raster.dtype == "float64"
    assert np.abs((raster.cells.ravel() - shift) / scale - estimate).max() < 1e-3 * VALUES.std()
    found = read_raster(results["VARIANCE"]).cells.ravel() / scale**2
    np.testing.assert_allclose(found, variance, rtol=0.01)


def test_negative_estimates_are_counted_and_a_transform_removes_them(krige):
    layer = memory_layer(POINTS, z=np.where(VALUES > 22, 9.0, 0.01))
    log = Log()
    cells = read_raster(krige(log, INPUT=layer, MODEL="gaussian")["OUTPUT"]).cells
    (warning,) = [text for text in log.warnings if "negative" in text]
    assert warning.startswith(f"{(cells < 0).sum()} of 320 estimates")
    assert "TRANSFORM" in warning
    assert read_raster(krige(INPUT=layer, TRANSFORM="log")["OUTPUT"]).cells.min() > 0


def test_the_dialogs_first_field_is_queried(krige):
    layer = memory_layer(POINTS, fid=list(range(60)), east=POINTS[:, 0])
    for field, verdict in (("fid", "an id"), ("east", "a coordinate")):
        log = Log()
        krige(log, INPUT=layer, FIELD=field)
        assert f"The field '{field}' looks like {verdict}" in log.warnings[0]


def test_names_stay_text_in_the_log_and_the_metadata(krige, probes):
    name = "<script>été \"a\" & 'b'</script>"
    probes.dataProvider().renameAttributes({0: name})
    probes.updateFields()
    log = Log()
    raster = read_raster(krige(log, FIELD=name)["OUTPUT"])
    assert raster.metadata["FIELD"] == name
    assert raster.labels == [f"{name} estimate"]
    assert name in log.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MODEL": "cubic"}, "MODEL cannot be 'cubic'. Choose from auto, exponential"),
        ({"MODEL": 1}, "MODEL cannot be 1"),
        ({"RANGE": -5}, "RANGE must be above 0, not -5"),
        ({"CELL_SIZE": "2,5"}, "CELL_SIZE must be a number such as 2.5, not '2,5'"),
        ({"CELL_SIZE": 0.001}, "800,000,000,000 cells"),
        ({"FIELD": "moisture"}, "moisture"),
        ({"INPUT": "nowhere.gpkg"}, "'nowhere.gpkg' does not open"),
        ({"TARGET_CRS": "EPSG:999999"}, "EPSG:999999"),
        ({"EXTENT": "here"}, "EXTENT cannot be read from 'here'"),
        ({"TEMPLATE": "nowhere.tif"}, "'nowhere.tif' does not open as a raster"),
        ({"MODEL_FILE": "nowhere.json"}, "There is no file 'nowhere.json'"),
        ({"VARIANCE": "/vsimem/variance.tif"}, "VARIANCE must be a file on a disk"),
        ({"PROBABILITY": "TEMPORARY_OUTPUT"}, "PROBABILITY needs a THRESHOLD"),
    ],
)
def test_refusals_are_plain_messages(krige, tmp_path, changes, message):
    log = Log()
    with pytest.raises(QgsProcessingException) as refusal:
        krige(log, **changes)
    assert message in str(refusal.value)
    assert "Traceback" not in f"{refusal.value}{log.text}"
    assert not list(tmp_path.iterdir())
