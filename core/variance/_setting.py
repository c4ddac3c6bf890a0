"""What all the blocks of a job share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..covariance import Model
from ..operators import support
from . import _tuning as tuning
from ._arithmetic import Ladder, arithmetics
from ._screening import plane_noise
from ._system import System, smoothness, typical
from ._tree import SiteTree
from ._tuning import on


class Setting(NamedTuple):
    """All of it is in the terms of the standardised system."""

    model: Model
    tree: SiteTree
    system: System  # without its sites
    trend_covariance: Array
    slack: float  # What the goals are multiplied by.
    single: bool
    rough: bool
    strictness: float
    aggregation_goal: float
    block_nodes: int
    turned: bool
    reach: float
    steep_distance: float
    steep_radius: float
    plane_noise: float | None  # None if the screening test does not apply.

    @classmethod
    def of(cls, given: System, tolerance: float, kind: str) -> Setting:
        """For targets that are points, or else of the `kind` "sums" or "sites"."""
        system, slack = given.standardised(), tolerance / tuning.VARIANCE_TOLERANCE
        model, noise, covariance = system.model, system.noise, system.trend_covariance
        dimension = system.places.shape[1]
        near, far = (_distance(model, share) for share in tuning.STEEP_CORRELATIONS)
        rough = all(s.kind.roughness(s.smoothness) == 1 for s in model.structures)
        delicate = is_ill_conditioned(system)
        plain = rough and not model.kinks and np.quantile(noise, 0.1) > noise.max() / 2
        hidden = {
            "points": (tuning.UNRESOLVED_NUGGET * slack, 1.0),
            "sums": (1.0, tuning.HIDDEN_FROM_MEANS * slack),
            "sites": (-1.0, -1.0),
        }[kind]
        tree = SiteTree.of(system, *hidden)
        size = 4 if delicate and on("ill_size") else 2 if dimension > 2 or system.joint else 1
        models = map(system.model_of, range(system.joint.variables if system.joint else 1))
        return cls(
            model,
            tree,
            System(model, system.rows[:0], noise[:0], system.basis[:0], None, system.joint),
            np.zeros((0, 0)) if covariance is None else covariance,
            slack,
            kind != "sites",
            rough,
            tuning.ILL_STRICTNESS if delicate and on("ill_strict") else 1.0,
            tuning.PLAIN_POOLING_GOAL if plain and on("plain_goal") else tuning.POOLING_GOAL,
            tuning.BLOCK_NODES * size,
            (dimension > 2 or given.model.ratio != 1) and kind == "points" and on("turned"),
            2 * max(support(own, tuning.NEGLIGIBLE * own.partial_sill) for own in models),
            near,
            max(far - near, tuning.STEEP_RADIUS),
            plane_noise(tree) if rough and not system.joint and on("fences") else None,
        )

    @property
    def ladder(self) -> Ladder:
        """The arithmetics to try."""
        return arithmetics(self.system)[0 if self.single else -2 :]


def is_ill_conditioned(system: System) -> bool:
    """Whether the field is so smooth and so precisely known that near sites screen no far ones."""
    model = system.model
    precise = typical(system.noise) < tuning.ILL_CONDITIONED * model.sill
    return precise and smoothness(model, 0.05 * model.range) > 0.9


def _distance(model: Model, correlation: float) -> float:
    """Where the correlation falls to this."""
    distances = np.geomspace(1e-3, 1e3, 1000)
    above = int((model.radial(distances) > correlation * model.partial_sill).sum())
    return float(distances[min(above, len(distances) - 1)])
