"""Fields of unit variance across the map, drawn at the cells and the sites' places together."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, bounds, squared_distances
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..geometry import thin
from ..operators import covariance_sum
from ._cells import AlignedCells, Cells, ProjectedCells
from ._layout import FieldLayout
from ._noise import normals
from ._points import PointDraws
from ._pyramid import plan_pyramid

_CHECKED_POINTS = 8


class Draw(NamedTuple):
    """A field's values in the cells, and at the nodes from which those at the places follow."""

    cells: Array
    nodes: Array = np.zeros(0)


class SpatialField:
    """`start` may run on any thread. `complete` finishes the cells and returns the places' values.

    No covariance is off by more than `error`. `size` is the number of values in a draw.
    """

    error, size = 0.0, 1

    def __init__(self, shape: tuple[int, ...], places: Array) -> None:
        self.shape, self.places = shape, places

    def start(self, rng: np.random.Generator) -> Draw:
        raise NotImplementedError

    def complete(self, draw: Draw, rng: np.random.Generator) -> Array:
        raise NotImplementedError


class ConstantField(SpatialField):
    """The same value everywhere."""

    def start(self, rng: np.random.Generator) -> Draw:
        return Draw(rng.standard_normal((1,) * len(self.shape)))

    def complete(self, draw: Draw, rng: np.random.Generator) -> Array:
        return np.full(len(self.places), draw.cells.item())


class StationField(SpatialField):
    """Independent between places. As on a kriged map, every cell counts as a new station."""

    def start(self, rng: np.random.Generator) -> Draw:
        return Draw(normals(rng, self.shape))

    def complete(self, draw: Draw, rng: np.random.Generator) -> Array:
        return rng.standard_normal(len(self.places))


class CorrelatedField(SpatialField):
    """A field under a `model` at the `targets`, whose draws at the places are approximate."""

    model: Model
    targets: Grid | Array
    description: str

    def check_points(self) -> list[Array]:
        """Targets at which to check the conditional variance; none where it is sure to be close."""
        raise NotImplementedError

    def drawn_variance(
        self, point: Array, weights: Array, scale: float, feedback: Feedback
    ) -> float:
        """The variance, as drawn, at a check point less a weighted sum over the places.

        It is found to within a small share of `scale`.
        """
        raise NotImplementedError


class EmbeddedField(CorrelatedField):
    """By circulant embedding, on a lattice that reaches towards the sites `near`.

    `noisy` says that the readings' noise will hide small errors at the places.
    """

    def __init__(
        self,
        model: Model,
        layout: FieldLayout,
        places: Array,
        near: Array,
        noisy: bool,
        feedback: Feedback,
    ) -> None:
        targets = layout.points()
        super().__init__(targets.shape if isinstance(targets, Grid) else (len(targets),), places)
        self._cells: Cells = (
            AlignedCells(targets, near)
            if isinstance(targets, Grid)
            else ProjectedCells(model, layout.positions, layout.kept, near)  # type: ignore[arg-type]
        )
        self.model, self.targets, self._noisy = model, targets, noisy
        self._pyramid = plan_pyramid(model, self._cells.lattice, feedback)
        self.error, self.size = self._pyramid.error, self._cells.lattice.size
        self.description = f"Circulant embeddings: {self._pyramid.description}"
        self._draws = None
        if len(places) and model.partial_sill:
            points = np.concatenate([places, self._cells.beside_sites])
            self._draws = PointDraws(model, self._cells.lattice, points, feedback, noisy)

    def start(self, rng: np.random.Generator) -> Draw:
        nodes = self._pyramid.draw(rng)
        draw = Draw(self._cells.read(nodes, rng))
        return draw._replace(nodes=nodes.ravel()[self._draws.nodes]) if self._draws else draw

    def complete(self, draw: Draw, rng: np.random.Generator) -> Array:
        count = len(self.places)
        noise = rng.standard_normal(count + len(self._cells.beside_sites))
        values = self._draws.draw(draw.nodes, noise) if self._draws else 0 * noise
        self._cells.put_beside_sites(draw.cells, values[count:])
        return values[:count]

    def check_points(self) -> list[Array]:
        if self._draws is None or (self._draws.all_on_lattice and self._noisy):
            return []
        lattice, targets = self._cells.lattice, self.targets
        box = targets.bounds() if isinstance(targets, Grid) else bounds(targets)
        beside = np.median(self.places, axis=0) + np.outer([0, 2], lattice.step)
        points = np.array([*box, *np.clip(beside, *box)])
        return list(np.rint((points - lattice.start) / lattice.step) * lattice.step + lattice.start)

    def drawn_variance(
        self, point: Array, weights: Array, scale: float, feedback: Feedback
    ) -> float:
        padded = np.append(weights, np.zeros(len(self._cells.beside_sites)))
        nodes, on_nodes, own = self._draws.sources(padded)  # type: ignore[union-attr]
        return error_variance(self.model, nodes, on_nodes, point, scale, feedback) + own


class SequentialField(CorrelatedField):
    """By sequential simulation, in any dimension: each point given its nearest earlier ones.

    It serves where a lattice would be mostly empty, as around a sphere. Its `error` is measured
    between a few points and all the others.
    """

    targets: Array

    def __init__(self, model: Model, targets: Array, places: Array, feedback: Feedback) -> None:
        super().__init__((len(targets),), places)
        points = np.concatenate([targets, places])
        self.model, self.targets, self.size = model, targets, len(points)
        self._draws = PointDraws(model, None, points, feedback)
        self.description = f"Sequential simulation of {len(points):,} points"
        for number in thin(np.arange(len(targets)), _CHECKED_POINTS):
            feedback.check()
            exact = model.covariance(points[[number]], points)[0]
            found = self._draws.covariances(np.eye(1, len(points), number)[0])
            self.error = max(self.error, float(np.abs(found - exact).max()))

    def start(self, rng: np.random.Generator) -> Draw:
        return Draw(np.empty(self.shape, np.float32))

    def complete(self, draw: Draw, rng: np.random.Generator) -> Array:
        values = self._draws.draw(draw.nodes, rng.standard_normal(self.size))
        draw.cells[:] = values[: len(self.targets)]
        return values[len(self.targets) :]

    def check_points(self) -> list[Array]:
        beside = [self.targets[self._nearest(place)] for place in thin(self.places, 2)]
        return [self.targets[0], self.targets[-1], *beside]

    def drawn_variance(
        self, point: Array, weights: Array, scale: float, feedback: Feedback
    ) -> float:
        mix = np.append(np.eye(1, len(self.targets), self._nearest(point)), -weights)
        return float(mix @ self._draws.covariances(mix))

    def _nearest(self, point: Array) -> int:
        offsets = self.model.isotropic(self.targets - point)
        return int(squared_distances(np.zeros((1, len(point))), offsets).argmin())


def error_variance(
    model: Model, points: Array, weights: Array, target: Array, scale: float, feedback: Feedback
) -> float:
    """The variance of the field at `target` less a weighted sum, to a small share of `scale`."""
    sizes = np.abs(weights)
    order = np.argsort(sizes)
    kept = order[np.cumsum(sizes[order]) > 1e-3 * math.sqrt(scale / model.partial_sill)]
    points, weights = np.vstack([points[kept], target]), np.append(-weights[kept], 1.0)
    accuracy = 1e-3 * scale / float(np.linalg.norm(weights))
    return float(weights @ covariance_sum(model, points, weights, points, accuracy, feedback))
