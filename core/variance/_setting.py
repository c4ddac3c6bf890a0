"""What all the blocks of a job share."""

from __future__ import annotations

from enum import Enum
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


class TargetKind(Enum):
    """What an engine finds. The smaller that is, the less may the data be aggregated near it."""

    POINTS = "variances of new measurements"
    SUMS = "variances of weighted sums"
    SITES = "the diagonal of the inverse covariance matrix"


class Setting(NamedTuple):
    """All of it is in the terms of the standardised system."""

    kind: TargetKind
    system: System  # Without its sites, which are in the tree.
    tree: SiteTree
    trend_covariance: Array
    slack: float  # The tolerance over the default one. It multiplies the goals.
    aggregation_goal: float
    block_nodes: int
    reach: float
    steep_distance: float
    steep_radius: float
    plane_noise: float | None  # None if the screening test does not apply.

    @classmethod
    def of(cls, given: System, tolerance: float, kind: TargetKind) -> Setting:
        """For a system in its own units."""
        system, slack = given.standardised(), tolerance / tuning.VARIANCE_TOLERANCE
        slack *= tuning.SHARE_OF_SUMS if kind is TargetKind.SUMS else 1
        model, joint, covariance = system.model, system.joint, system.trend_covariance
        hidden = {
            TargetKind.POINTS: (tuning.HIDDEN_FROM_POINTS * slack, 1.0),
            TargetKind.SUMS: (1.0, tuning.HIDDEN_FROM_SUMS * slack),
            TargetKind.SITES: (0.0, 0.0),
        }
        tree = SiteTree.of(system, *hidden[kind])
        rough = all(s.kind.roughness(s.smoothness) == 1 for s in model.structures)
        models = map(system.model_of, range(joint.variables if joint else 1))
        near, far = (_distance(model, share) for share in tuning.STEEP_CORRELATIONS)
        return cls(
            kind,
            System(model, system.rows[:0], system.noise[:0], system.basis[:0], None, joint),
            tree,
            np.zeros((0, 0)) if covariance is None else covariance,
            slack,
            tuning.AGGREGATION_GOAL / (tuning.ILL_STRICTNESS if is_ill_conditioned(system) else 1),
            tuning.BLOCK_NODES * (2 if system.places.shape[1] > 2 or joint else 1),
            2 * max(support(own, tuning.NEGLIGIBLE * own.partial_sill) for own in models),
            near,
            max(far - near, tuning.STEEP_RADIUS),
            plane_noise(tree) if rough and not joint else None,
        )

    @property
    def ladder(self) -> Ladder:
        """The arithmetics to try. Single precision could not tell close sites apart."""
        return arithmetics(self.system)[-2 if self.kind is TargetKind.SITES else 0 :]


def is_ill_conditioned(system: System) -> bool:
    """Whether the field is so smooth and so precisely known that near sites screen no far ones."""
    model = system.model
    precise = typical(system.noise) < tuning.ILL_CONDITIONED * model.sill
    return precise and smoothness(model, 0.05 * model.range) > 0.5


def _distance(model: Model, correlation: float) -> float:
    """Where the correlation falls to this."""
    distances = np.geomspace(1e-3, 1e3, 1000)
    above = int((model.radial(distances) > correlation * model.partial_sill).sum())
    return float(distances[min(above, len(distances) - 1)])
