"""The Cauchy family, of which only `core/families` knows, through a door."""

import numpy as np
import pytest

from support import dense
from support.every_algorithm import small_run
from support.field_door import assert_exact
from support.small_survey import MODEL, make_survey
from ttkriging.core import Model


def test_a_map_is_exact(door):
    found = door.krige(door.survey(), model={**MODEL, "MODEL": "cauchy"})
    model = Model.single("cauchy", 4, 400, 0.25)
    assert_exact(found, dense.krige(model, *make_survey(), found.centres()))


def test_a_fitted_model_is_saved_and_used(door):
    path = door.path(".json")
    door.run("fitmodel", {"INPUT": door.survey(), "FIELD": "z", "MODEL": "cauchy", "OUTPUT": path})
    found = door.krige(door.survey(), model={"MODEL_FILE": path})
    assert found.results["MODEL"] == "cauchy"
    assert found.estimate.std() > 0.8 * make_survey()[1].std()


@pytest.mark.parametrize("name", ["krigecube", "simulate", "fillgaps"])
def test_other_algorithms_take_it(door, name):
    given, outputs = small_run(door, name)
    results = door.run(name, {**given, **outputs, "MODEL": "cauchy"})[0]
    assert results["MODEL"] == "cauchy"
    assert np.mean(door.read_raster(outputs["OUTPUT"])[0]) == pytest.approx(20, abs=2)
