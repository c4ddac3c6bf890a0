"""The exact likelihood of a separable model on a nearly complete table, by Kronecker algebra."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from ..fitting import STEP, Evaluation, Likelihood, Survey, least_nugget
from ..lowrank.separable import SeparableCovariance
from ._model import CubeModel
from ._table import Table

_MOST_ROWS = 600  # places, levels or gaps: each evaluation takes their cube


class TableLikelihood:
    """Stands in for the `sampled` likelihood of `terms` readings, which lends it a curvature."""

    @staticmethod
    def suits(survey: Survey, table: Table) -> bool:
        """Whether the readings are a small table with few gaps, no repeats and equal noise."""
        gaps = table.shape[0] * table.shape[1] - len(survey.sites)
        if max(*table.shape, gaps) > _MOST_ROWS or survey.noise.any() or survey.precision.any():
            return False
        return len(np.unique(table.cells)) == len(survey.sites)

    def __init__(self, sampled: Likelihood, terms: int, feedback: Feedback) -> None:
        self.survey = survey = sampled.survey
        self._sampled, self._feedback = sampled, feedback
        self._gain = max(len(survey.sites) / terms, 1.0)
        self._table = table = Table(survey.sites * survey.size)
        self._observed = table.spread(np.ones(table.count)) > 0
        self._values = table.spread(survey.residuals)
        terms_of_trend = [table.spread(column) for column in survey.basis.T]
        self._basis = np.stack(terms_of_trend, axis=-1) if terms_of_trend else None

    def __call__(self, kernel: Any) -> Evaluation | None:
        rough = self._sampled(kernel)
        if rough is None:
            return None
        try:
            deviance, *moved = map(self._deviance, kernel.models)
        except KrigingError:  # singular
            return None
        return Evaluation(
            deviance, (np.array(moved) - deviance) / STEP, rough.information * self._gain
        )

    def _deviance(self, model: CubeModel) -> float:
        self._feedback.check()
        table, unit = self._table, self.survey.spread**2
        across = model.space.covariance(table.places, table.places) / unit
        along = model.level_correlation(table.levels[:, None] - table.levels)
        nugget = max(model.nugget, least_nugget(model.space.structures, unit)) / unit
        covariance = SeparableCovariance([across, along], nugget, self._observed)
        return -2 * covariance.log_likelihood(self._values, self._basis)
