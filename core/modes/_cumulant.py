"""Cumulant functions as continuous tensor trains (section 3.2.1 of the paper)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, as_column
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..tensor import TensorTrain, cross, kept_rank
from ._fibres import Fibre, evaluate
from ._nurbs import Nurbs, as_parameters

Cumulant = Callable[..., Array]

_TEST_FIBRES = 48
_MOST_NODES = (1024, 256, 64)  # along each direction of a curve, a surface and a solid


@dataclass(frozen=True, eq=False)
class CumulantTrain:
    """A cumulant function of `order` points of a domain, and its error in the random test.

    `train` holds Legendre coefficients, an axis for each parameter of each point. The second point
    of a covariance runs backwards, which puts the two uses of each direction equally far inside.
    """

    domain: Nurbs
    order: int
    train: TensorTrain
    error: float

    @property
    def ranks(self) -> tuple[int, ...]:
        """The ranks between the parameters."""
        return self.train.ranks[1:-1]

    def __call__(self, *parameters: Array) -> Array:
        """The cumulant, given `order` arrays with a row of parameters for each value."""
        joined = np.hstack(as_tuples(parameters, self.domain, (self.order,)))
        places = _places(len(self.domain.knots), self.order)
        directions = places % len(self.domain.knots)
        fibres = [fibre_of(self.domain, k, n) for k, n in zip(directions, self.train.shape)]
        return evaluate(self.train.cores, fibres, joined[:, places])[:, 0]


def cumulant_train(
    function: Cumulant,
    domain: Nurbs,
    order: int = 2,
    *,
    tolerance: float = 1e-6,
    max_rank: int = 500,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> CumulantTrain:
    """Approximate a symmetric cumulant function by TT-cross on Chebyshev fibres.

    `function` takes `order` arrays with a point in space per row, and returns a value per row.
    Degrees and ranks adapt to the relative error `tolerance`; a miss is a warning.
    """
    feedback = feedback or Feedback()
    if order not in (2, 3) or len(domain.knots) > 3:
        raise KrigingError("Use a cumulant of order 2 or 3, on a curve, a surface or a solid.")
    if not 0 < tolerance < 1:
        raise KrigingError(
            "The tolerance must be above 0 and below 1, not {tolerance}.", tolerance=tolerance
        )
    rng, count = np.random.default_rng(seed), len(domain.knots)
    share = tolerance / (4 * math.sqrt(order * count))
    fibres = [_resolving(function, domain, order, k, share, rng) for k in range(count)]
    train = _crossed(function, domain, order, fibres, tolerance / 2, max_rank, seed, feedback)
    result = CumulantTrain(domain, order, train.round(tolerance / 3), math.nan)
    error = random_error(result, function, domain, order, seed=seed + 1)
    if not error <= tolerance:
        feedback.warn(
            Message(
                "The cumulant of order {order} has an error of {error:.2g}, above the tolerance "
                "of {tolerance:g}. It is too rough or too narrow: raise the tolerance or max_rank.",
                order=order,
                error=error,
                tolerance=tolerance,
            )
        )
    return replace(result, error=error)


def random_error(
    approximation: Cumulant,
    function: Cumulant,
    domain: Nurbs,
    order: int,
    samples: int = 1000,
    seed: int = 0,
) -> float:
    """The paper's global test: the relative root mean square error at random parameters."""
    parameters = np.random.default_rng(seed).random((order, samples, len(domain.knots)))
    truth = _values(function, list(map(domain, parameters)))
    gap = np.linalg.norm(approximation(*parameters) - truth)
    return float(gap / (np.linalg.norm(truth) or 1.0))


def fibre_of(domain: Nurbs, direction: int, size: int) -> Fibre:
    breaks = np.unique(domain.knots[direction])
    return Fibre(breaks, size // (len(breaks) - 1))


def as_tuples(parameters: Sequence[Array], domain: Nurbs, orders: Sequence[int]) -> list[Array]:
    arrays = [as_parameters(rows, len(domain.knots)) for rows in parameters]
    if len(arrays) not in orders or len(set(map(len, arrays))) != 1:
        counts = " or ".join(map(str, orders))
        raise KrigingError("Pass {counts} arrays of parameters, all of one length.", counts=counts)
    return arrays


def _places(directions: int, order: int) -> Indices:
    """The parameter on each axis of the train. The order is its own inverse."""
    places = np.arange(order * directions)
    if order == 2:
        places[directions:] = places[directions:][::-1]
    return places


def _values(function: Cumulant, points: Sequence[Array]) -> Array:
    return as_column(function(*points), len(points[0]), "cumulant's values")


def _resolving(
    function: Cumulant,
    domain: Nurbs,
    order: int,
    direction: int,
    tolerance: float,
    rng: np.random.Generator,
) -> Fibre:
    """The lowest degree that holds random fibres, found by doubling until the tail is empty."""
    fibre = Fibre(np.unique(domain.knots[direction]), 16)
    most = max(_MOST_NODES[len(domain.knots) - 1], fibre.size)
    anchors = rng.random((order, 1, _TEST_FIBRES, len(domain.knots)))
    # Half of the fibres pass through the other points, where a narrow function is not zero.
    anchors[1:, :, ::2] = anchors[0, :, ::2]
    while True:
        parameters = np.repeat(anchors, fibre.size, axis=1)
        parameters[0, :, :, direction] = fibre.nodes()[:, None]
        points = [domain(rows.reshape(-1, len(domain.knots))) for rows in parameters]
        coefficients = fibre.coefficients(_values(function, points).reshape(fibre.size, -1))
        sizes = np.linalg.norm(coefficients.reshape(fibre.terms, -1), axis=1)
        noise = 3e-16 * fibre.terms
        needed = kept_rank(sizes, max(tolerance, noise) * float(np.linalg.norm(sizes)))
        if needed <= 0.8 * fibre.terms or 2 * fibre.size > most:
            return replace(fibre, terms=needed)
        fibre = replace(fibre, terms=2 * fibre.terms)


def _crossed(
    function: Cumulant,
    domain: Nurbs,
    order: int,
    fibres: Sequence[Fibre],
    tolerance: float,
    max_rank: int,
    seed: int,
    feedback: Feedback,
) -> TensorTrain:
    """The train of Legendre coefficients. The domain is mapped once, at all nodes."""
    count, shape = len(fibres), [fibre.size for fibre in fibres]
    mesh = np.meshgrid(*(fibre.nodes() for fibre in fibres), indexing="ij")
    points = domain(np.stack(mesh, axis=-1).reshape(-1, count))
    places = _places(count, order)

    def entries(indices: Indices) -> Array:
        groups = indices.T[places].reshape(order, count, -1)
        nodes = [np.ravel_multi_index(tuple(group), shape) for group in groups]
        return _values(function, [points.take(node, axis=0) for node in nodes])

    # Cumulants peak where the points meet, which random entries would seldom hit.
    peaks = np.random.default_rng(seed).integers(shape, size=(8, count))[:, places % count]
    axes = [fibres[place % count] for place in places]
    sampled = cross(
        entries,
        [fibre.size for fibre in axes],
        tolerance=tolerance,
        max_rank=max_rank,
        start=peaks,
        seed=seed,
        feedback=feedback,
    )
    return TensorTrain(map(Fibre.coefficients, axes, sampled.train.cores))
