"""Every model option, and every pair of them, through every algorithm that takes them.

The cases come from `core/jobs/_combinations.py` and the algorithms' declarations. All of them run
with TTKRIGING_FULL, and otherwise a few that hold every option between them.
"""

import os

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import binom

from support.option_runs import ALGORITHMS, QUANTILES, Case, Runs, every_case
from support.option_survey import COLUMNS, DATES, ROWS
from ttkriging.core import KrigingError
from ttkriging.core.jobs._combinations import IDLE, IRRELEVANT, OPTIONS, UNCLIPPED, Lacking
from ttkriging.core.prediction import make_transform

QUICK = [
    Case.of("anisotropy", trend="linear"),
    Case.of("bounds", "censored"),
    Case.of("errors", "covariates"),
    Case.of("outliers", "hard"),
    Case.of("sphere", "cells"),
    Case.of("adapted", "secondary"),
    Case.of("mean", "coarse"),
    Case.of("least_squares", "tracks"),
    Case.of("levels", transform="log"),
    Case.of("sphere", "coarse"),
    Case.of("hard", "levels"),
]
CASES = list(every_case()) if os.environ.get("TTKRIGING_FULL") else QUICK
ALLOWED = [case for case in CASES if not case.refused]
REFUSED = [case for case in CASES if case.refused]

ESTIMATE, VARIANCE = 0.001, 0.02  # the tolerances: of the data's standard deviation, and relative
FIELDS = 400
SIGMAS = 5.0  # the whole test compares some 50,000 moments, which chance leaves within this


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return Runs(tmp_path_factory.mktemp("pairs"))


def each(algorithms=ALGORITHMS, cases=ALLOWED, where=Case.suits):
    """A test for each algorithm and each case that it takes."""
    found = [(name, case) for case in cases for name in algorithms if where(case, name)]
    return pytest.mark.parametrize("algorithm, case", found, ids=str)


def by_file(case, algorithm):
    """Whether an algorithm takes the case from a saved model, however that was fitted."""
    return case.without("least_squares").suits(algorithm) and algorithm != "fitmodel"


def map_of(case):
    return "krigecube" if "levels" in case.options else "krige"


def misses(runs, case, found, wanted):
    """For each array that both have, the largest difference as a multiple of its tolerance."""
    sd, ratios = np.std(runs.survey(case.shaping).table["exact"]), {}
    for name in found.keys() & wanted.keys():
        ours, theirs = found[name], wanted[name]
        assert ours.shape == theirs.shape
        # Cross-validation does not score censored values.
        assert np.isfinite([ours, theirs]).mean() >= (0.75 if "censored" in case.options else 1)
        scale = {"variance": theirs * VARIANCE, "squares": VARIANCE, "probability": ESTIMATE / 2}
        ratios[name] = float(np.nanmax(np.abs(ours - theirs) / scale.get(name, ESTIMATE * sd)))
    return ratios


def assert_agree(runs, case, found, wanted):
    ratios = misses(runs, case, found, wanted)
    assert max(ratios.values()) <= 1, ratios


def scores(runs, case, values):
    """Values on the model's scale."""
    given = runs.settings(case)
    if "transform" not in given:
        return values
    data, limits = runs.survey(case.shaping).as_read(case.options)
    bounds = {"lower": given.get("lower_bound"), "upper": given.get("upper_bound")}
    return make_transform(given["transform"], data, censoring=limits, **bounds).forward(values)


def kriged_moments(runs, case):
    """The mean and the variance at the cells' centres, on the model's scale."""
    found = runs.saved("predict", case)
    if "transform" not in case.options:
        return found["estimate"], found["variance"]
    median, high = (scores(runs, case, found[name]) for name in ("q50", "q90"))
    return median, ((high - median) / ndtri(0.9)) ** 2


def test_the_quick_cases_hold_every_option_and_algorithm():
    allowed = [case for case in QUICK if not case.refused]
    assert set(QUICK) <= set(every_case())
    assert {name for case in allowed for name in case.options} == set(OPTIONS)
    assert all(any(case.suits(name) for case in allowed) for name in ALGORITHMS)


# The model that downscale fits is that of means, with no nugget.
@each([name for name in ALGORITHMS if name not in ("fitmodel", "downscale")])
def test_a_saved_model_gives_what_its_fit_gives(runs, algorithm, case):
    saved, fitted = runs.saved(algorithm, case), runs.fitted(algorithm, case)
    assert_agree(runs, case, saved.arrays, fitted.arrays)
    assert "saved model" not in saved.warnings


@each(
    ["krige", "krigecube", "fillgaps", "fillcube", "downscale"],
    where=lambda case, name: by_file(case, name) and by_file(case.without("cells"), "predict"),
)
def test_a_map_is_the_prediction_for_its_cells(runs, algorithm, case):
    if "cells" in case.options:
        cells, points = runs.survey(case.shaping).cells, case.without("cells")
        wanted = runs.run("predict", case, **runs.from_file(points), targets=cells)
    else:
        wanted = runs.saved("predict", case)
    assert_agree(runs, case, runs.saved(algorithm, case).arrays, wanted.arrays)


@each(["krigefields"], where=by_file)
def test_several_fields_are_mapped_as_one_is(runs, algorithm, case):
    assert_agree(runs, case, runs.saved(algorithm, case).arrays, runs.saved("krige", case).arrays)


@each(["classes"], where=by_file)
def test_the_probability_of_a_class_is_the_map_of_its_indicator(runs, algorithm, case):
    data = runs.survey(case.shaping).indicators
    kriged = runs.run(map_of(case), case, **runs.from_file(case, indicator=True), input=data)
    wanted = {"probability": np.clip(kriged["estimate"], 0, 1)}
    assert_agree(runs, case, runs.saved(algorithm, case).arrays, wanted)


@each(["simulate"], where=by_file)
def test_simulations_have_the_distribution_of_kriging(runs, algorithm, case):
    fields = runs.run(algorithm, case, **runs.from_file(case), count=FIELDS)["fields"]
    for name, probability in QUANTILES.items():
        quantile = runs.saved("predict", case)[name]
        slack = 1e-6 * np.abs(quantile)  # single precision, where many fields lie on a bound
        least, most = binom.interval(1 - 1e-7, FIELDS, probability)
        assert (fields <= quantile + slack).sum(axis=0).min() >= least
        assert (fields < quantile - slack).sum(axis=0).max() <= most
    if dict(case.choices).get("bounds") in ("none", "normal_score"):
        return  # fields that are cut off at a bound keep their quantiles, but not their moments
    mean, variance = kriged_moments(runs, case)
    z = (scores(runs, case, fields) - mean) / np.sqrt(variance)
    for moment in (z, z**2 - 1):
        # The fields are independent, and a field's mean over its cells is the sharper test.
        for sample in (moment, moment.mean(axis=1)):
            error = np.maximum(sample.std(axis=0), np.median(sample.std(axis=0))) / FIELDS**0.5
            assert np.max(np.abs(sample.mean(axis=0)) / error) < SIGMAS


@each(["design"], where=by_file)
def test_a_design_starts_from_the_mean_variance_of_the_map(runs, algorithm, case):
    before = runs.saved(algorithm, case).results["before"]
    assert before == pytest.approx(kriged_moments(runs, case)[1].mean(), rel=VARIANCE)


def comparable_rows(runs, case):
    """The scored rows. Beside some options only those without an error, which no longer adds on."""
    table = runs.survey(case.shaping).table
    adds_on = "errors" not in case.options or not case.options & {"transform", "adapted"}
    return table.index[table["low"].notna() & (adds_on | (table["error"] == 0))]


def assert_predicted_without(runs, case, checked, rows):
    """Only the values go: a secondary reading stays."""
    table = runs.survey(case.shaping).table
    others = table.assign(z=table["z"].mask(table.index.isin(rows)))
    rows = comparable_rows(runs, case).intersection(rows)
    wanted = runs.run(
        "predict", case, **runs.from_file(case), input=others, targets=table.loc[rows]
    ).arrays
    if "errors" in case.options:
        wanted["variance"] = wanted["variance"] + table["error"][rows].to_numpy() ** 2
    assert_agree(runs, case, {name: checked[name][rows] for name in checked.arrays}, wanted)


def keeps_its_transform(case, algorithm):
    """Normal scores are those of the points given, so fewer points would make another model."""
    return by_file(case, algorithm) and ("transform", "normal_score") not in case.choices


@each(["crossvalidate"], where=keeps_its_transform)
def test_a_fold_is_predicted_from_the_other_points(runs, algorithm, case):
    checked = runs.run(algorithm, case, **runs.from_file(case), method="k_fold", folds=3)
    rows = np.flatnonzero(checked.results["output"]["fold"] == 1)
    assert_predicted_without(runs, case, checked, rows)


@each(
    ["crossvalidate"],
    # These are settled once from all the points, so that one solve leaves out every point.
    where=lambda case, name: (
        keeps_its_transform(case, name)
        and not case.options & {"censored", "outliers", "adapted"}
        and case.options != {"mean", "trend"}  # MEAN is then the trend's mean over all the points
    ),
)
def test_a_point_is_predicted_from_the_other_points(runs, algorithm, case):
    row = runs.survey(case.shaping).table["error"][comparable_rows(runs, case)].idxmax()
    assert_predicted_without(runs, case, runs.saved(algorithm, case), [row])


def shown(runs, algorithm, case):
    """What a run gives. A model is seen by the predictions from its file."""
    return runs.saved("predict", case) if algorithm == "fitmodel" else runs.fitted(algorithm, case)


def change(runs, algorithm, case, name):
    """How far one option moves the result, as a multiple of the tolerance."""
    found = shown(runs, algorithm, case).arrays
    if name == "levels" and algorithm not in ("crossvalidate", "design"):  # from date to date
        cells = found.get("estimate", found.get("fields")).reshape(-1, len(DATES), ROWS * COLUMNS)
        found, other = {"estimate": cells[:, 0]}, {"estimate": cells[:, 1]}
    else:
        other = shown(runs, algorithm, case.without(name)).arrays
    return max(misses(runs, case, found, other).values())


def idle_warning(algorithm, case, name):
    """What a run must say if the table has this option as without effect."""
    setting = OPTIONS[name].setting
    for (first, second), only in IDLE.items():
        if first == name and second in case.options and (not only or algorithm in only):
            return f"{setting} has no effect on the fit with {OPTIONS[second].setting}"
    if name == "bounds" and algorithm in UNCLIPPED and not case.options & {"transform", "censored"}:
        return f"{setting} has no effect on {algorithm}"
    return None


@each()
def test_each_option_changes_the_result_or_says_that_it_does_not(runs, algorithm, case):
    warnings = runs.fitted(algorithm, case).warnings
    # In a mean over the whole area, the gains and losses of its parts may nearly cancel.
    least = 0.05 if algorithm in ("design", "modes") else 1
    for name in sorted(case.options):
        if warning := idle_warning(algorithm, case, name):
            assert change(runs, algorithm, case, name) < 1e-6, name
            assert warning in warnings
        else:
            assert change(runs, algorithm, case, name) > least, name
            assert f"{OPTIONS[name].setting} has no effect" not in warnings


@each(cases=REFUSED)
def test_a_refused_pair_is_named_and_either_option_works_alone(runs, algorithm, case):
    with pytest.raises(KrigingError) as refusal:
        runs.fitted(algorithm, case)
    assert all(OPTIONS[name].setting in str(refusal.value) for name in case.refused)
    for name in case.refused:
        if case.without(name).suits(algorithm):
            assert runs.fitted(algorithm, case.without(name)).arrays


@each(["krige", "predict"], REFUSED)
def test_a_refused_pair_is_named_when_a_saved_model_brings_one_of_them(runs, algorithm, case):
    for name in case.refused:
        saved = case.without(name)
        then = runs.settings(saved)
        typed = {k: v for k, v in runs.settings(case).items() if str(v) != str(then.get(k))}
        given = {**runs.from_file(saved), **typed}
        if "sphere" in saved.options:  # released scripts take such a model to a plane
            found = runs.run(algorithm, case, **given)
            assert "on the sphere, but distances are now measured in a plane" in found.warnings
            continue
        with pytest.raises(KrigingError) as refusal:
            runs.run(algorithm, case, **given)
        assert all(OPTIONS[name].setting in str(refusal.value) for name in case.refused)


def lacks_a_saved_option(case, algorithm):
    saved = all(OPTIONS[name].lacking for name in case.options)
    lacks = case.lacking(algorithm) - {"least_squares"}
    return saved and lacks and case.without(*case.lacking(algorithm)).suits(algorithm)


@each(where=lacks_a_saved_option)
def test_a_saved_option_that_an_algorithm_lacks_is_named(runs, algorithm, case):
    lacking = case.lacking(algorithm) - set(IRRELEVANT.get(algorithm, ()))
    if refused := [OPTIONS[n] for n in lacking if OPTIONS[n].lacking is Lacking.REFUSES]:
        names = "|".join(name for option in refused for name in option.parameters)
        with pytest.raises(KrigingError, match=f"({names})=.*{algorithm} does not take"):
            runs.saved(algorithm, case)
        return
    found = runs.saved(algorithm, case)
    for name in lacking:
        if OPTIONS[name].lacking is Lacking.WARNS:
            word = "one level" if name == "levels" else OPTIONS[name].parameters[0]
            assert word in found.warnings
