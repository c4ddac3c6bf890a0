import geopandas
import pytest

from support.small_survey import CRS, make_survey


@pytest.fixture
def probes():
    """The small survey as a GeoDataFrame, with its values in `z`."""
    points, values = make_survey()
    geometry = geopandas.points_from_xy(*points.T, crs=CRS)
    return geopandas.GeoDataFrame({"z": values}, geometry=geometry)
