"""The parts of the job framework that need no door."""

from ttkriging.core import Model, Structure, inputs
from ttkriging.core.covariance import FAMILIES
from ttkriging.core.jobs._catalog import declaration
from ttkriging.core.kriging._trend import TRENDS
from ttkriging.core.model import TypedValues
from ttkriging.core.prediction import TRANSFORMS


def test_declared_choices_are_those_of_the_numerics():
    choices = {p.name: p.choices for p in declaration("krige").parameters}
    assert choices["MODEL"] == ("auto", *FAMILIES)
    assert (choices["TREND"], choices["TRANSFORM"]) == (TRENDS, TRANSFORMS)
    assert choices["DECIMAL"] == inputs.DECIMALS


def test_typed_values_override_a_saved_model():
    saved = Model((Structure("gaussian", 1, 10), Structure("exponential", 3, 50)), 0.5, 30, 0.5)
    changed = TypedValues(partial_sill=8, range=100, nugget=0).over(saved)
    expected = (Structure("gaussian", 2, 20), Structure("exponential", 6, 100))
    assert changed == Model(expected, 0, 30, 0.5)
