"""A cube's layers as a few independent fields of the plane, in which stations are sought.

A station measures every layer, so it measures every principal component u of the layers too. The
components are orthonormal, which leaves the summed variance and the white noise as they are. Under
C = sum of S_k(h) T_k, with T_k between layers, component u has the covariance

    sum of S_k(h) u' T_k u

An existing station reads it with the noise that would leave as much unknown there as its own
record does. For a separable model and complete records that is exact. Otherwise the components
are not quite independent, and `_network` corrects the gains.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, distinct
from .._feedback import Feedback
from ..covariance import CONSTANT, STATION, Model, Structure, TermSum, middles
from ..cube import CubeKriging
from ..geometry import thin
from ..kriging import DenseSystem, Observations, Posterior, model_solvers, solved_estimator
from ..linalg import eigh, inv, product
from ._conditional import Conditional, condition, is_dense
from ._places import Places
from ._search import LEAST_NOISE

_MOST_LAYERS = 400  # A sample stands for more.
_MOST_FIELDS = 6  # Components of like variance are pooled.
_MOST_VALUES = 30_000_000  # fields times stations, old and new, times places
_BATCH = 256  # readings in one dense system


class Components:
    """The principal components of the wanted `layers`, and what each station knows of them."""

    def __init__(self, kriging: CubeKriging, layers: Array, feedback: Feedback) -> None:
        self._posterior, self._covariance = kriging.estimator.posterior, kriging.model.as_sum()
        self._dimension = kriging.sites.shape[1] - layers.shape[1]
        self._layers = layers = thin(layers, _MOST_LAYERS)
        summands = self._covariance.summands
        along = [
            self._along(replace(self._covariance, summands=(s,)), layers, layers) for s in summands
        ]
        spatial = np.array([isinstance(summand.space, Model) for summand in summands])
        self._axes = eigh(np.sum(along, axis=0, where=spatial[:, None, None]))[1][:, ::-1]
        # u' T_k u, with a row for each summand.
        self._sills = np.array([(self._axes * product(t, self._axes)).sum(axis=0) for t in along])
        self._sills = np.maximum(self._sills, 0)
        self._spatial = self._sills[spatial].sum(axis=0)
        self.stations, self._station_of = distinct(kriging.sites[:, : self._dimension])
        self._records = kriging.sites[:, self._dimension :]
        self._explained = self._explained_by_records(feedback)

    def conditionals(self, places: Places, count: int, feedback: Feedback) -> list[Conditional]:
        """Fields whose criteria add up to the mean over the layers, for `count` new stations."""
        old = len(self.stations)
        most = (
            _MOST_VALUES // ((old + 2 * count) * len(places.points)) if is_dense(old, places) else 1
        )
        pools = self._pools(int(np.clip(most, 1, _MOST_FIELDS)))
        middle = np.tile(self._layers.mean(axis=0), (len(places.points), 1))
        rows = middles(np.hstack([places.points, middle]), self._dimension)
        basis = self._posterior.trend.basis(
            rows - self._posterior.origin[: rows.shape[1]], places.drift
        )
        method = "cholesky" if len(pools) > 1 else "auto"
        return [self._field(pool, places, basis, method, feedback) for pool in pools]

    def _along(self, covariance: TermSum, a: Array, b: Array) -> Array:
        """The covariances between layers at one place."""
        return covariance.matrix(*(np.pad(x, ((0, 0), (self._dimension, 0))) for x in (a, b)))

    def _explained_by_records(self, feedback: Feedback) -> Array:
        """The variance of each component at each station that the station's own record explains."""
        # What is the same at all places, the network knows far better than one station does.
        own = tuple(s for s in self._covariance.summands if s.space != CONSTANT)
        covariance = replace(self._covariance, summands=own)
        noise = np.maximum(self._posterior.row_noise, LEAST_NOISE * covariance.sill)
        explained = np.zeros((len(self.stations), len(self._layers)))
        for rows in self._batches(covariance):
            feedback.check()
            layers, station = self._records[rows], self._station_of[rows]
            matrix = self._along(covariance, layers, layers) * (station[:, None] == station)
            toward = product(self._along(covariance, layers, self._layers), self._axes)
            shares = DenseSystem.of(matrix, noise[rows]).weights(toward) * toward
            starts = np.flatnonzero(np.diff(station, prepend=-1))
            explained[station[starts]] = np.add.reduceat(shares, starts)
        return explained

    def _batches(self, covariance: TermSum) -> Iterator[Indices]:
        """The readings of whole stations. A long record keeps those nearest to the layers."""
        order = np.argsort(self._station_of, kind="stable")
        batch: list[int] = []
        for rows in np.split(order, np.flatnonzero(np.diff(self._station_of[order])) + 1):
            if len(rows) > _MOST_LAYERS:
                toward = self._along(covariance, self._records[rows], self._layers)
                rows = rows[np.unique(toward.argmax(axis=0))]
            batch += rows.tolist()
            if len(batch) >= _BATCH:
                yield np.array(batch)
                batch = []
        if batch:
            yield np.array(batch)

    def _pools(self, count: int) -> list[Indices]:
        """The first component by itself, and runs of the others that stand to gain equally."""
        useful = np.flatnonzero(self._spatial > 1e-9 * self._spatial[0])
        if count == 1 or len(useful) <= count:
            return np.array_split(useful, min(count, len(useful)))
        variances = self._spatial[useful[1:]]
        gains = variances**2 / (variances + self._covariance.nugget)
        run = ((np.cumsum(gains) - gains) / gains.sum() * (count - 1)).astype(int)
        return [useful[:1], *(useful[1:][run == number] for number in np.unique(run))]

    def _field(
        self, pool: Indices, places: Places, basis: Array, method: str, feedback: Feedback
    ) -> Conditional:
        """The pool's mean component, with its variances scaled to its share of the criterion."""
        share = len(pool) / len(self._layers)
        sills = share * self._sills[:, pool].mean(axis=1)
        spaces = [summand.space for summand in self._covariance.summands]
        station, constant = (
            sills[[space == kind for space in spaces]].sum() for kind in (STATION, CONSTANT)
        )
        structures = tuple(
            replace(structure, partial_sill=structure.partial_sill * sill)
            for space, sill in zip(spaces, sills)
            if isinstance(space, Model)
            for structure in space.structures
        )
        model = replace(places.model, structures=_merged(structures), nugget=0.0)
        variance = model.partial_sill + station
        explained = share * self._explained[:, pool].mean(axis=1)
        noise = station + variance * (variance / np.clip(explained, 1e-6 * variance, variance) - 1)
        trend, at_stations, at_places = self._trend(pool, basis, constant)
        errors = np.sqrt(np.maximum(noise, LEAST_NOISE * variance))
        data = Observations(self.stations, np.zeros(len(noise)), errors, at_stations, model)
        solvers = model_solvers(model, data.sites, method)
        kriging = solved_estimator(
            Posterior(model, data, trend, solvers, feedback=feedback), feedback
        )
        measured = model.with_nugget(share * self._covariance.nugget + station)
        return condition(places.under(measured, at_places), kriging, feedback)

    def _trend(self, pool: Indices, basis: Array, constant: float) -> tuple[_Terms, Array, Array]:
        """The pool's part of the trend, with its terms at the stations and at the places.

        The last term is the part of the field that is the same at all places.
        """
        posterior, stations = self._posterior, len(self.stations)
        part = float(np.square(self._axes[:, pool].sum(axis=0)).sum()) / len(self._layers)
        # The other components tell what this one does not of the coefficients.
        precision = np.eye(posterior.trend.size + 1)
        precision[:-1, :-1] = part * posterior.trend.precision
        precision[:-1, :-1] += max(1 - part, 1e-6) * inv(posterior.trend_covariance)
        own = np.zeros((stations, posterior.trend.size))
        np.add.at(own, self._station_of, posterior.basis[posterior.observations.site_of_row])
        own /= np.bincount(self._station_of)[:, None]
        at_stations, at_places = (
            np.column_stack([part**0.5 * terms, np.full(len(terms), constant**0.5)])
            for terms in (own, basis)
        )
        return _Terms(precision, len(precision)), at_stations, at_places


@dataclass
class _Terms:
    """A `Mean` whose terms are the covariates as they are given."""

    precision: Array
    size: int
    offset: float = 0.0
    has_constant: bool = False
    is_flat: bool = False

    def basis(self, points: Array, drift: Array | None = None) -> Array:
        return np.asarray(drift)

    def checked_drift(self, drift: Array | None, count: int) -> Array | None:
        return drift


def _merged(structures: tuple[Structure, ...]) -> tuple[Structure, ...]:
    """Structures that differ only in their sills, as one."""
    sills: dict[Structure, float] = {}
    for structure in structures:
        shape = replace(structure, partial_sill=1.0)
        sills[shape] = sills.get(shape, 0.0) + structure.partial_sill
    return tuple(replace(shape, partial_sill=sill) for shape, sill in sills.items())
