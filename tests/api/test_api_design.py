import geopandas
import numpy as np
import pytest
from shapely import box

from support.small_survey import BOUNDS, CRS, LOWER_MODEL, exact, make_survey
from ttkriging.api import KrigingError, design
from ttkriging.core import Grid

AREA = {"extent": (*BOUNDS, CRS), "cell_size": 50}
CELLS = Grid((500_025, 5_500_025), (50, 50), (20, 16)).points()


def mean_variance(*sites):
    sites = np.vstack(sites)
    return exact(sites, np.zeros(len(sites)), CELLS)[1].mean()


def test_sites_come_in_order_with_their_gains_with_or_without_values(probes):
    result = design(probes, "z", count=4, **AREA, **LOWER_MODEL)
    layer, old = result["output"], make_survey()[0]
    new = layer.get_coordinates().to_numpy()
    steps = [mean_variance(old, new[:k]) for k in range(5)]
    assert layer.crs == CRS and list(layer["rank"]) == [1, 2, 3, 4]
    assert np.allclose([result["before"], *layer["remaining"]], steps)
    assert np.allclose(layer["gain"], -np.diff(steps)) and result["after"] == pytest.approx(
        steps[4]
    )
    assert design(probes, count=4, **AREA, **LOWER_MODEL)["after"] == pytest.approx(steps[4])


def test_a_table_of_candidates_in_degrees_keeps_its_fields(probes, tmp_path):
    wells = geopandas.GeoSeries.from_xy(*make_survey(25, seed=1)[0].T, crs=CRS)
    degrees = wells.to_crs(4326).get_coordinates().to_numpy()
    rows = [f"well {k},{x:.9f},{y:.9f}" for k, (x, y) in enumerate(degrees)]
    (tmp_path / "wells.csv").write_text("\n".join(["name,lon,lat", "lost,,", *rows]))
    with pytest.warns(UserWarning, match="Skipped 1 candidates"):
        result = design(probes, "z", candidates=tmp_path / "wells.csv", **AREA, **LOWER_MODEL)
    layer = result["output"]
    chosen = wells.get_coordinates().to_numpy()[[int(name[5:]) for name in layer["name"]]]
    assert np.allclose(layer.get_coordinates(), chosen, atol=1e-3, rtol=0)
    assert result["after"] == pytest.approx(mean_variance(make_survey()[0], chosen))


def test_candidates_alone_give_the_area(probes):
    layer = design(candidates=probes, range=400, count=3, cell_size=40)["output"]
    assert len(layer.merge(probes, on=["z", "geometry"])) == 3


def test_an_area_in_degrees_is_planned_on_the_ground():
    mask = geopandas.GeoDataFrame(geometry=[box(*BOUNDS)], crs=CRS)
    options = {"mask": mask, "count": 1, "criterion": "C", **LOWER_MODEL}
    metres, degrees = design(**options), design(**options, target_crs="EPSG:4326")
    assert degrees["output"].crs == "EPSG:4326"
    assert degrees["output"].to_crs(CRS).distance(metres["output"]).item() < 20
    assert degrees["after"] == pytest.approx(metres["after"], rel=0.01)


def test_too_few_candidates_are_refused(probes, tmp_path):
    with pytest.raises(KrigingError, match="only 60 places"):
        design(candidates=probes, range=400, count=61, output=tmp_path / "d.gpkg", **AREA)
    assert not list(tmp_path.iterdir())
