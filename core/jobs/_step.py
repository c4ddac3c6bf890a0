"""How a feature takes part in modelling."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, Callable

from .._arrays import Indices
from .._feedback import Feedback
from ..covariance import Model
from ..fitting import Fit
from ..prediction import Predictor
from ._job import Job

if TYPE_CHECKING:
    from ._modelling import Modelling


class Step:
    """Wraps the fit and the solve, and adds to what a run records. By itself it does nothing."""

    def __init__(self, job: Job, modelling: Modelling) -> None:
        self.job, self.modelling = job, modelling

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        """`inner(feedback, **changes)` runs the later steps, and `fit` with changed keywords."""
        return inner(feedback)

    def predictor(
        self, inner: Callable[..., Predictor], model: Model, feedback: Feedback, **keywords: Any
    ) -> Predictor:
        """`keywords` are all those of `Predictor`, `sites` and `values` among them."""
        return inner(model, feedback, **keywords)

    def subset(self, rows: Indices) -> Step:
        """A copy for some of the rows. It is then given the modelling of those rows."""
        return copy.copy(self)

    def options(self) -> dict[str, Any]:
        """Further keywords of both `fit` and `Predictor`."""
        return {}

    def sections(self) -> dict[str, dict[str, Any]]:
        """Sections of the model file."""
        return {}

    def results(self) -> dict[str, Any]:
        """Results of the algorithm."""
        return {}

    def metadata(self) -> dict[str, Any]:
        """Items of a raster's metadata."""
        return {}

    def facts(self) -> dict[str, object]:
        """Rows of the report's table about the data."""
        return {}

    def report(self) -> list[str]:
        """Sections of the report, as HTML."""
        return []
