"""What the user has chosen. Each attribute is the algorithms' parameter of that name."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..cube import CubeModel
from ..families import EXPONENTIAL, family_named
from ..prediction import Transform, make_transform
from ._readings import Readings

_SPATIAL = ("partial_sill", "range", "nugget", "smoothness", "azimuth", "ratio")
_SHARES = ("space_share", "level_share")


@dataclass(frozen=True)
class Options:
    """The choices that are part of a model, and are saved with it.

    The defaults are for an algorithm that lacks the parameter.
    """

    trend: str = "constant"
    mean: float | None = None
    mean_sd: float | None = None
    transform: str = "none"
    lower_bound: float | None = None
    upper_bound: float | None = None
    drift_fit: str = "auto"
    drift_bands: str = "first"
    drift_sampling: str = "bilinear"
    censored: str = "model"
    outliers: str = "keep"
    tracks: str = "no"
    distances: str = "auto"
    boundaries: str = "soft"

    @property
    def downweight(self) -> bool:
        """Whether outliers count for less."""
        return self.outliers == "downweight"

    def transform_for(self, readings: Readings, feedback: Feedback) -> Transform:
        """The transform, which takes its shape from the values. Without any it is the identity."""
        if not readings.measured:
            return Transform()
        return make_transform(
            self.transform,
            readings.values,
            lower=self.lower_bound,
            upper=self.upper_bound,
            censoring=readings.censoring,
            feedback=feedback,
        )


@dataclass(frozen=True)
class TypedValues:
    """Values of the covariance to hold, with None for those to fit, and how to fit those."""

    model: str = "auto"
    partial_sill: float | None = None
    range: float | None = None
    nugget: float | None = None
    smoothness: float | None = None
    azimuth: float | None = None
    ratio: float | None = None
    coupling: str = "auto"
    level_range: float | None = None
    depth_range: float | None = None
    space_share: float | None = None
    level_share: float | None = None
    fit_method: str = "likelihood"
    lags: int = 15
    max_distance: float | None = None

    @property
    def spatial(self) -> dict[str, Any]:
        """The keywords of `fit`."""
        return {"family": self.model, **{name: getattr(self, name) for name in _SPATIAL}}

    @property
    def layered(self) -> dict[str, Any]:
        """The further keywords of `fit_cube`."""
        names = ("coupling", "level_range", "depth_range", *_SHARES)
        return {name: getattr(self, name) for name in names}

    def alone(self) -> Model:
        """The model where there is nothing to fit it to. It needs only a range."""
        if self.range is None:
            raise KrigingError(
                "There is no model. Set RANGE or MODEL_FILE, or give INPUT and FIELD."
            )
        family = EXPONENTIAL.name if self.model == "auto" else self.model
        if family_named(family).shape and self.smoothness is None:
            raise KrigingError(
                "Without points to fit it to, the {family} model needs SMOOTHNESS.", family=family
            )
        sill = 1.0 if self.partial_sill is None else self.partial_sill
        anisotropy = self.azimuth or 0.0, self.ratio or 1.0
        return Model.single(
            family, sill, self.range, self.nugget or 0, self.smoothness, *anisotropy
        )

    def alone_with_levels(self, dimension: int) -> CubeModel:
        """The same for a cube, which needs a range along the level too."""
        if self.level_range is None or self.coupling == "sum":
            raise KrigingError(
                "Without values to fit it to, a model with levels needs MODEL_FILE, or else "
                "LEVEL_RANGE and a COUPLING other than sum."
            )
        coupling = "product_sum" if self._given(*_SHARES) else "separable"
        cube = CubeModel(self.alone(), self.level_range, coupling, dimension=dimension)
        return self.over_levels(cube)

    def over(self, model: Model) -> Model:
        """A saved model under these values. Nested structures keep their proportions."""
        structures = model.structures
        if self.partial_sill is not None:
            shares = [s.partial_sill if model.partial_sill else 1.0 for s in structures]
            structures = tuple(
                replace(s, partial_sill=self.partial_sill * share / sum(shares))
                for s, share in zip(structures, shares)
            )
        if reach := self.range:
            structures = tuple(replace(s, range=s.range / model.range * reach) for s in structures)
        return replace(model, structures=structures, **self._given("nugget", "azimuth", "ratio"))

    def over_levels(self, model: CubeModel) -> CubeModel:
        """The same for the values along the level and the depth."""
        if self.coupling not in ("auto", model.coupling):
            model = replace(
                model, coupling=self.coupling, space_share=0.0, level_share=0.0, terms=()
            )
        model = model.with_ranges(self.level_range, self.depth_range)
        return replace(model, **self._given(*_SHARES))

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}
