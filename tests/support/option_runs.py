"""Runs any algorithm under a set of model options, through the Python door. Each run is kept."""

import json
from functools import cache
from itertools import combinations, count, product
from typing import NamedTuple

import numpy as np

from support.option_survey import CUTOFF, FINE, SHAPING, Survey
from support.python_door import read_cells
from ttkriging import api
from ttkriging.core import Feedback
from ttkriging.core.jobs import declarations
from ttkriging.core.jobs._combinations import OPTIONS, REFUSED

ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in declarations()
    if any(parameter.name == "MODEL" for parameter in algorithm.parameters)
}
OF_RASTERS = ("fillgaps", "fillcube", "downscale")
QUANTILES = {"q10": 0.1, "q50": 0.5, "q90": 0.9}
# What a run is given beside a saved model: the data, and the options that are about the outputs.
_NOT_SAVED = {"drift", "error_field", "level_field", "mask"}
_NOT_SAVED |= {"adapt_variance", "method", "coarse_nodes", "support"}


class Case(NamedTuple):
    """The `options` that are on, the `shaping` ones of the survey, and any `choices` of values."""

    options: frozenset
    shaping: frozenset
    choices: tuple = ()

    @classmethod
    def of(cls, *names, **choices):
        options = frozenset({*names, *choices})
        if "bounds" in options:  # they suit the transform, and stay when that is turned off
            choices["bounds"] = choices.get("transform", "none")
        return cls(options, options & SHAPING, tuple(sorted(choices.items())))

    def __str__(self):
        chosen = {name: value for name, value in self.choices if name != "bounds"}
        return "+".join(
            f"{name}{'=' * (name in chosen)}{chosen.get(name, '')}" for name in sorted(self.options)
        )

    def without(self, *names):
        """The same data with these options off."""
        choices = tuple(choice for choice in self.choices if choice[0] not in names)
        return Case(self.options - set(names), self.shaping, choices)

    @property
    def refused(self):
        return next((pair for pair in REFUSED if set(pair) <= self.options), None)

    def lacking(self, algorithm):
        """Those of the options that an algorithm does not take."""
        return {n for n in self.options if not OPTIONS[n].is_taken_by(ALGORITHMS[algorithm])}

    def suits(self, algorithm):
        """Whether an algorithm takes every option, and these data."""
        if algorithm in ("krigecube", "fillcube") and "levels" not in self.options:
            return False
        return not self.lacking(algorithm)


def every_case():
    """Each option alone and each pair, with each of an option's values."""
    for names in (*combinations(OPTIONS, 1), *combinations(OPTIONS, 2)):
        several = {name: OPTIONS[name].values for name in names if len(OPTIONS[name].values) > 1}
        for values in product(*several.values()):
            yield Case.of(*names, **dict(zip(several, values)))


class Found(NamedTuple):
    """Flat arrays of a run's results by name, with the dates first, and what it warned of."""

    arrays: dict
    warnings: str
    results: dict

    def __getitem__(self, name):
        return self.arrays[name]


class Runs:
    """`fitted` and `saved` are the two ways to give an algorithm the model of a case."""

    def __init__(self, folder):
        self._folder, self._numbers = folder, count()
        self.survey, self.fitted, self.saved = map(cache, (self._survey, self._fitted, self._saved))

    def settings(self, case):
        return self.survey(case.shaping).settings(case.options, dict(case.choices))

    def model_file(self, case, indicator=False):
        outputs = [name for name in case.options if OPTIONS[name].lacking is None]
        return self.fitted("fitmodel", case.without(*outputs), indicator).results["output"]

    def from_file(self, case, indicator=False):
        """The keywords of a run with the saved model, which repeat none of its options."""
        data = {key: value for key, value in self.settings(case).items() if key in _NOT_SAVED}
        return {"model_file": self.model_file(case, indicator), **data}

    def _survey(self, shaping):
        folder = self._path("")
        folder.mkdir()
        return Survey(shaping, folder)

    def _fitted(self, algorithm, case, indicator=False):
        data = {"input": self.survey(case.shaping).indicators} if indicator else {}
        return self.run(algorithm, case, **self.settings(case), **data)

    def _saved(self, algorithm, case):
        """The model of `classes` is that of its indicator. Options that it lacks are left out."""
        given = self.from_file(
            case, algorithm == "classes" and not case.lacking(algorithm) - {"least_squares"}
        )
        declared = {parameter.name.lower() for parameter in ALGORITHMS[algorithm].parameters}
        return self.run(algorithm, case, **{k: v for k, v in given.items() if k in declared})

    def run(self, algorithm, case, **keywords):
        survey, feedback = self.survey(case.shaping), Feedback()
        given = {"input": survey.table, "field": "z", **self._own(algorithm, survey), **keywords}
        if algorithm in OF_RASTERS:
            given = {k: v for k, v in given.items() if k not in ("field", "level_field")}
        elif algorithm == "krigefields":
            given["fields"] = [given.pop("field")]
        results = getattr(api, algorithm)(given.pop("input"), **given, feedback=feedback)
        return Found(_arrays(algorithm, results), " ".join(feedback.warnings), results)

    def _own(self, algorithm, survey):
        raster = {"output": self._path(".tif")}
        maps, grid = {**raster, "variance": self._path(".tif")}, survey.grid
        return {
            "krige": {**maps, **grid},
            "krigecube": {**maps, **grid},
            "krigefields": {"output": self._path(""), "with_variance": True, **grid},
            "fitmodel": {"output": self._path(".json")},
            "crossvalidate": {},
            "predict": {"targets": survey.centres, "quantiles": list(QUANTILES.values())},
            "fillgaps": {"input": survey.raster, **maps},
            "fillcube": {"input": survey.stack, "fill": "all", "variance_tolerance": 0.02, **maps},
            # A cell that is not split is a point, as in the other algorithms.
            "downscale": {"input": survey.raster, "cell_size": survey.cell / FINE, **maps},
            "simulate": {"count": 2, **raster, **grid},
            "design": {"count": 1, **grid},
            "modes": {"count": 3, **raster, **grid},
            "classes": {"cutoffs": [CUTOFF], "probability": self._path(".tif"), **raster, **grid},
        }[algorithm]

    def _path(self, suffix):
        return self._folder / f"{next(self._numbers)}{suffix}"


def _arrays(algorithm, results):
    """Those named like a variance are compared by their ratio, and the others by difference."""
    output = results["output"]
    if algorithm == "fitmodel":
        with open(output, encoding="utf-8") as file:
            return {"saved": json.load(file)}
    if algorithm in ("predict", "crossvalidate"):
        table = output.sort_values("level", kind="stable") if "level" in output else output
        return {n: table[n].to_numpy() for n in ("estimate", "variance", *QUANTILES) if n in table}
    if algorithm == "design":
        return {"variance": np.array([results["before"], results["before"] - results["after"]])}
    if algorithm == "modes":
        variances = results["eigenvalues"]["eigenvalue"].to_numpy()
        return {"variance": variances, "squares": read_cells(output).ravel() ** 2}
    if algorithm == "classes":
        return {"probability": read_cells(results["probability"])[0].ravel()}
    if algorithm == "simulate":
        return {"fields": _fields(results)}
    if algorithm == "krigefields":
        results = {"output": f"{output}/z.tif", "variance": f"{output}/z_variance.tif"}
    centres = slice(FINE // 2, None, FINE) if algorithm in OF_RASTERS else slice(None)
    files = {"estimate": results["output"], "variance": results["variance"]}
    return {name: read_cells(path)[..., centres, centres].ravel() for name, path in files.items()}


def _fields(results):
    """A row for each field."""
    files = results.get("output_files")
    cells = (
        np.array([*map(read_cells, files.split(";"))]) if files else read_cells(results["output"])
    )
    return cells.reshape(len(cells), -1)
