"""The result of kriging in tensor-train form."""

from __future__ import annotations

from dataclasses import dataclass

from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..tensor import FactoredTrain


@dataclass(frozen=True)
class TensorMap:
    """An estimate and its variance as factored trains, indexed `[..., y, x]` like the grid.

    `error` and `variance_error` are in the terms of the tolerances that were asked for, and
    `converged` says whether both met them. The variance includes the nugget.
    """

    grid: Grid
    estimate: FactoredTrain
    variance: FactoredTrain | None
    nugget: float
    error: float
    variance_error: float | None
    converged: bool

    def trace(self) -> float:
        """The trace of the conditional covariance; over `grid.size` it is the A criterion."""
        if self.variance is None:
            raise KrigingError("The trace needs the variance: krige again with variance=True.")
        return self.variance.sum() - self.nugget * self.grid.size


def reported(result: TensorMap, feedback: Feedback) -> TensorMap:
    """Log the ranks and errors, and warn of a tolerance that was missed."""
    text = f"estimate of TT ranks {result.estimate.ranks} and error {result.error:.1e}"
    if result.variance is not None:
        text += f", variance of ranks {result.variance.ranks} and error {result.variance_error:.1e}"
    if result.converged:
        feedback.info(f"Tensor-train kriging: {text}.")
    else:
        feedback.warn(
            f"Tensor-train kriging missed its tolerance: {text}. "
            "Raise max_rank or the tolerance, or add a nugget."
        )
    feedback.progress(1.0)
    return result
