"""The likelihood of a kernel, as the fit of cubes calls it."""

from __future__ import annotations

from typing import Any

from ._likelihood import RestrictedLikelihood


class Likelihood:
    def __init__(self, survey: Any, *others: Any) -> None:
        self.survey, self._inner = survey, RestrictedLikelihood(survey, *others)

    def __call__(self, kernel: Any) -> Any:
        if hasattr(kernel, "diagonal_slopes"):
            kernel.diagonal_derivatives = kernel.diagonal_slopes
        return self._inner.of_kernel(kernel)


def evaluate(likelihood: Any, form: Any, values: Any, slopes: bool = True) -> Any:
    from ._form import kernel_at

    if hasattr(likelihood, "survey"):
        return likelihood(kernel_at(form, values, slopes))
    return likelihood(form, values, slopes)
