"""The Cholesky factor of a network's covariance matrix, in one sweep along the level.

The readings are cut into stages by level. Between stages I > J the matrix is
P_I A_(I-1) ... A_(J+1) Q_J', with as many columns as there are states: series times the states of
each level correlation. Its factor has that form too, with W in place of Q, as in a Kalman filter:

    L_I L_I' = K_II - P_I M_I P_I'           H_I = L_I^-1 P_I
    W_I = (Q_I' - A_I M_I P_I') L_I^-T       M_(I+1) = A_I M_I A_I' + W_I W_I'
    T_I = A_I - W_I H_I                      N_I = H_I' H_I + T_I' N_(I+1) T_I

M holds what the earlier stages explain and N what the later ones do. Gaps cost nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices, distinct, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import Correlation, Support, between_levels, between_spans, split
from ..linalg import Cholesky, eigh, product
from ._bands import BandSupport, grouped
from ._memory import Memory, memory
from ._model import CubeModel
from ._table import Table
from ._terms import Term

_STAGE = 96  # readings at least, so that the products outweigh the interpreter
_KEPT = 16  # M is kept at every this many stages, and found again between them
_ORDER, _PIECES_A_RANGE = 3, 8  # of the quadrature over a period

# For each kind of term, the correlations of the places with some columns.
Across = dict[str, Array]


def memories(model: CubeModel, table: Table, noise: Array) -> list[tuple[Memory, list[Term]]]:
    """The terms, grouped by their correlation along the level."""
    groups: dict[Correlation | None, list[Term]] = {}
    for term in model.summands:
        groups.setdefault(table.axes(term)[0], []).append(term)
    gaps = np.diff(table.levels)
    layout = float(gaps.min()), float(np.median(gaps)), float(gaps.sum())
    least = float(noise.min()) / model.partial_sill
    return [
        (memory(along, *layout, least / sum(term.share for term in terms)), terms)
        for along, terms in groups.items()
    ]


def sweep_size(model: CubeModel, table: Table, noise: Array) -> tuple[int, float]:
    """The number of states, and that of the readings in a stage."""
    series, states = len(np.unique(table.series_of)), 0
    for own, terms in memories(model, table, noise):
        common = all(term.kind == "course" for term in terms)
        states += own.size * (len(table.spans) if common else series)
    return states, max(table.count / len(table.levels), _STAGE)


class _Group:
    """Terms with one correlation along the level. `root` factorises their sum over the series."""

    def __init__(
        self, model: CubeModel, table: Table, series: Indices, own: Memory, terms: list[Term]
    ) -> None:
        self._model, self._table, self._terms, self.memory = model, table, terms, own
        self.along = table.axes(terms[0])[0]
        self._places, self._spans = np.divmod(series, len(table.spans))
        across = model.across(table.places, table.places[self._places])
        self.matrix = self.toward(across, table.spans[self._spans])
        sizes, vectors = eigh(self.matrix)
        kept = sizes > 1e-13 * sizes[-1]
        self.root = vectors[:, kept] * np.sqrt(sizes[kept])
        self.inverse_root = (self.root / sizes[kept]).T
        self.size = own.size * self.root.shape[1]

    def toward(self, across: Across, spans: Array) -> Array:
        """The covariances, at one level, of the series with columns that have these spans."""
        table, total = self._table, 0.0
        for term in self._terms:
            down = between_spans(table.axes(term)[1], table.spans, spans)[self._spans]
            total = (
                total
                + term.share * self._model.partial_sill * across[term.kind][self._places] * down
            )
        return np.asarray(total)


class _Stage(NamedTuple):
    rows: Indices
    whitener: Array  # L^-1
    gain: Array  # W
    reader: Array  # H
    moves: list[Array]  # A, for each group


class _Smoothed(NamedTuple):
    number: int
    nodes: Support
    stage_of: Indices
    earlier: Array  # M
    later: Array  # N


class Sweep:
    """Solves with the covariance matrix of a table's readings, and gives what they explain."""

    def __init__(self, model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> None:
        self.model, self.table, self._feedback = model, table, feedback.quiet()
        series, self._series_of = np.unique(table.series_of, return_inverse=True)
        self._groups = [_Group(model, table, series, *own) for own in memories(model, table, noise)]
        ends = np.cumsum([group.size for group in self._groups])
        self._parts = [slice(end - group.size, end) for end, group in zip(ends, self._groups)]
        self.states = int(ends[-1])
        self._cuts, stages = _stages(table)
        self._stages: list[_Stage] = []
        self._kept: list[Array] = []
        earlier = np.zeros((self.states, self.states))
        for number, rows in enumerate(stages):
            checkpoint()
            feedback.progress(number / len(stages))
            self._kept += [earlier] * (number % _KEPT == 0)
            self._stages.append(self._factorise(number, rows, noise[rows], earlier))
            earlier = _advance(self._stages[-1], earlier, self._parts)

    def _states(
        self, number: int, levels: Array, roots: Sequence[Array], weights: Array | None = None
    ) -> tuple[Array, Array]:
        """P' and Q' for columns at these levels, with these coordinates in each group's root.

        With `weights`, every column is that sum over all the levels.
        """
        start, end = self._cuts[number : number + 2]
        sides = np.empty((2, self.states, roots[0].shape[1]))
        for group, part, root in zip(self._groups, self._parts, roots):
            both = group.memory.after(levels - start), group.memory.before(end - levels)
            for side, states in zip(sides, both):
                states = states if weights is None else (weights @ states)[None]
                side[part] = (states.T[:, None] * root).reshape(-1, root.shape[1])
        return sides[0], sides[1]

    def _of_readings(self, number: int, rows: Indices) -> tuple[Array, Array]:
        """P' and Q' for a stage's own readings."""
        series, levels = self._series_of[rows], self.table.levels[self.table.level_of[rows]]
        return self._states(number, levels, [g.root[series].T for g in self._groups])

    def _factorise(self, number: int, rows: Indices, noise: Array, earlier: Array) -> _Stage:
        series, levels = self._series_of[rows], self.table.levels[self.table.level_of[rows]]
        after, before = self._of_readings(number, rows)
        known = product(earlier, after)
        own = self._own(rows, levels, [g.matrix.take(series, axis=1) for g in self._groups])
        own += np.diag(noise) - product(after.T, known)
        whitener = Cholesky(own).whitener()
        lag = float(self._cuts[number + 1] - self._cuts[number])
        moves = [group.memory.move(lag) for group in self._groups]
        gain = product(before - _move(moves, known, self._parts), whitener.T)
        return _Stage(rows, whitener, gain, product(whitener, after.T), moves)

    def _own(
        self, rows: Indices, levels: Array, toward: Sequence[Array], weights: Array | None = None
    ) -> Array:
        """The covariances of a stage's readings with columns like those of `_states`."""
        table, total = self.table, 0.0
        numbers = table.level_of[rows]
        known = table.levels[numbers[0] : numbers[-1] + 1]
        for group, matrix in zip(self._groups, toward):
            along = between_levels(group.along, known, levels)
            along = along if weights is None else (along @ weights)[:, None]
            total += along.take(numbers - numbers[0], 0) * matrix.take(self._series_of[rows], 0)
        return np.asarray(total)

    def solve(self, right: Array) -> Array:
        """K^-1 times one column or several."""
        result, state = np.empty(right.shape), np.zeros((self.states, *right.shape[1:]))
        for rows, whitener, gain, reader, moves in self._stages:
            white = result[rows] = product(whitener, right[rows]) - product(reader, state)
            state = _move(moves, state, self._parts) + product(gain, white)
        state[:] = 0
        for rows, whitener, gain, reader, moves in reversed(self._stages):
            white = result[rows] - product(gain.T, state)
            result[rows] = product(whitener.T, white)
            state = _move(moves, state, self._parts, back=True) + product(reader.T, white)
        self._feedback.check()
        return result

    def _backward(self, first: int = 0) -> Iterator[tuple[int, Array, Array, Array]]:
        """From the last stage: its number, N after it, 1 + W' N W, and W' N T - H."""
        later = np.zeros((self.states, self.states))
        for number in range(len(self._stages) - 1, first - 1, -1):
            checkpoint()
            self._feedback.check()
            _, _, gain, reader, moves = self._stages[number]
            pulled = product(later, gain)
            inner = product(gain.T, pulled) + np.eye(len(reader))
            moved, read = _move(moves, pulled, self._parts, True).T, product(inner, reader)
            yield number, later, inner, moved - read
            change = product(reader.T, read / 2 - moved)
            later = _move(moves, _move(moves, later, self._parts, True).T, self._parts, True)
            later += change
            later += change.T

    def _smoothed(self, bands: BandSupport) -> Iterator[_Smoothed]:
        """Each band as instants, with M before the first of their stages and N after the last."""
        ranges = [group.along.range for group in self._groups if group.along]
        step = min(ranges, default=np.inf) / _PIECES_A_RANGE
        nodes = bands.nodes(self.table.levels, _ORDER, step)
        stage_of = np.searchsorted(self._cuts[1:-1], split(nodes.points)[0])
        first, last = (f.reduceat(stage_of, nodes.ends[:-1]) for f in (np.minimum, np.maximum))
        waiting, found = list(np.lexsort([first, last])), dict[int, Array]()
        for number, later, _, _ in self._backward(int(last.min())):
            while waiting and last[waiting[-1]] == number:
                band = int(waiting.pop())
                if (wanted := int(first[band])) not in found:
                    start = wanted - wanted % _KEPT
                    found = {start: self._kept[start // _KEPT]}
                    for done in range(start, wanted):
                        found[done + 1] = _advance(self._stages[done], found[done], self._parts)
                own = nodes.take(np.array([band]))
                yield _Smoothed(band, own, stage_of[nodes.rows(band)], found[wanted], later)

    def _factors(self, band: _Smoothed, across: Across) -> Iterator[tuple[Array, Array]]:
        """Pairs of matrices whose products, left' right, add up to c' K^-1 c.

        The columns c are those of `across` on the band. They are whitened through the stages that
        the band spans, and M and N stand for all the others (Rauch, Tung and Striebel, 1965).
        """
        first, last = int(band.stage_of.min()), int(band.stage_of.max())
        # For each stage with instants: their summed P' and Q', and covariances with its readings.
        inside = self._inside(band, across)
        # What the instants from each stage on look like from its first cut.
        ahead = {last: inside[last][0]}
        for number in range(last - 1, first - 1, -1):
            moved = _move(self._stages[number].moves, ahead[number + 1], self._parts, back=True)
            ahead[number] = moved + inside[number][0] if number in inside else moved
        state = -product(band.earlier, ahead[first])
        yield ahead[first], -state
        for number in range(first, last + 1):
            checkpoint()
            rows, whitener, gain, reader, moves = self._stages[number]
            _, before, own = inside.get(number, (0.0, 0.0, 0.0))
            if number < last:
                own = own + product(self._of_readings(number, rows)[1].T, ahead.pop(number + 1))
            white = product(whitener, own) + product(reader, state)
            state = _move(moves, state, self._parts) + before - product(gain, white)
            yield white, white
        yield state, product(band.later, state)

    def _inside(self, band: _Smoothed, across: Across) -> dict[int, Any]:
        (levels, spans), found = split(band.nodes.points), dict[int, Any]()
        distinct_spans, span_of = distinct(spans)
        for own in grouped(span_of):
            toward = [g.toward(across, distinct_spans[span_of[own[:1]]]) for g in self._groups]
            roots = [product(g.inverse_root, t) for g, t in zip(self._groups, toward)]
            for part in grouped(band.stage_of[own]):
                number, nodes = int(band.stage_of[own[part[0]]]), own[part]
                rows, weights = self._stages[number].rows, band.nodes.weights[nodes]
                sides = self._states(number, levels[nodes], roots, weights)
                covariances = self._own(rows, levels[nodes], toward, weights)
                so_far = found.get(number, (0.0, 0.0, 0.0))
                found[number] = [a + b for a, b in zip(so_far, (*sides, covariances))]
        return found

    def forms(self, across: Across, bands: BandSupport) -> Iterator[tuple[int, Array]]:
        """As `Factor.forms`."""

        def form(band: _Smoothed) -> tuple[int, Array]:
            pairs = self._factors(band, across)
            return band.number, np.asarray(sum(product(left.T, right) for left, right in pairs))

        return thread_map(form, self._smoothed(bands), self._feedback)

    def explained(self, points: Array, band_of: Indices, bands: BandSupport) -> Array:
        """As `Factor.explained`."""
        groups, result = grouped(band_of), np.empty(len(points))
        for band in self._smoothed(bands[np.unique(band_of)]):
            own, stages = groups[band.number], int(np.ptp(band.stage_of)) + 1
            for part in pieces(len(own), max(min(2048, 2**24 // stages // (self.states + 1)), 16)):
                pairs = self._factors(band, self.model.across(self.table.places, points[own[part]]))
                result[own[part]] = sum(np.einsum("ij,ij->j", *pair) for pair in pairs)
        return result

    def inverse_diagonal(self) -> Array:
        """The diagonal of K^-1."""
        result = np.empty(self.table.count)
        for number, _, inner, _ in self._backward():
            rows, whitener = self._stages[number][:2]
            result[rows] = np.einsum("ij,ij->j", whitener, product(inner, whitener))
        return result

    def inverse_blocks(self, group_of: Indices) -> list[tuple[Indices, Array]]:
        """For each group of readings, its rows and the lower half of its block of K^-1.

        Between stages I > J, K^-1 is L_I^-T (W_I' N T_I - H_I) T_(I-1) ... T_(J+1) W_J L_J^-1.
        The stages are halved again and again, and the two halves meet at the cut between them.
        """
        order = np.concatenate([stage.rows for stage in self._stages])
        starts = np.cumsum([0, *(len(stage.rows) for stage in self._stages)])
        members = [np.flatnonzero(group_of[order] == n) for n in range(group_of.max() + 1)]
        edges = np.array([np.searchsorted(own, starts) for own in members])
        blocks = [np.zeros((len(own), len(own))) for own in members]
        steps = self._backward()

        def join(first: int, last: int) -> tuple[Array, Array, Array]:
            """The readings' rows from the first cut and to the last, and the product of the T."""
            if last - first == 1:
                _, _, inner, outer = next(steps)
                _, whitener, gain, reader, moves = self._stages[first]
                own = product(whitener.T, product(inner, whitener))
                for block, member, (a, b) in zip(blocks, members, edges[:, [first, last]]):
                    rows = member[a:b] - starts[first]
                    block[a:b, a:b] = own[rows[:, None], rows]
                step = _move(moves, np.eye(self.states), self._parts) - product(gain, reader)
                return product(whitener.T, outer), product(whitener.T, gain.T), step
            middle = (first + last) // 2
            late, early = join(middle, last), join(first, middle)
            for block, member, (a, b, c) in zip(blocks, members, edges[:, [first, middle, last]]):
                rows, columns = member[b:c] - starts[middle], member[a:b] - starts[first]
                block[b:c, a:b] = product(late[0][rows], early[1][columns].T)
            step = product(late[2], early[2])
            step[np.abs(step) < 1e-60] = 0  # denormal numbers are slow
            # Nothing comes before the first stage or after the last.
            entering = np.vstack([early[0], product(late[0], early[2])]) if first else step
            more = last < len(self._stages)
            leaving = np.vstack([product(early[1], late[2].T), late[1]]) if more else step
            return entering, leaving, step

        join(0, len(self._stages))
        return [(order[member], block) for member, block in zip(members, blocks)]


def _stages(table: Table) -> tuple[Array, list[Indices]]:
    """The levels of the cuts, with both ends, and the rows between each pair of them."""
    totals, firsts = np.append(0, np.cumsum(np.bincount(table.level_of))), [0]
    while (first := int(np.searchsorted(totals, totals[firsts[-1]] + _STAGE))) < len(table.levels):
        firsts.append(first)
    inner, levels = np.array(firsts[1:], dtype=int), table.levels
    cuts = np.concatenate([levels[:1], (levels[inner - 1] + levels[inner]) / 2, levels[-1:]])
    return cuts, np.split(np.argsort(table.level_of, kind="stable"), totals[inner])


def _move(moves: list[Array], states: Array, parts: list[slice], back: bool = False) -> Array:
    """A times the states, or with `back`, A'."""
    result = np.empty(states.shape)
    for move, part in zip(moves, parts):
        if len(move) == 1:
            np.multiply(states[part], move[0, 0], out=result[part])
        elif len(move):
            own = states[part].reshape(len(move), -1)
            result[part] = product(move.T if back else move, own).reshape(result[part].shape)
    return result


def _advance(stage: _Stage, earlier: Array, parts: list[slice]) -> Array:
    """M after a stage."""
    moved = _move(stage.moves, _move(stage.moves, earlier, parts).T, parts)
    return moved + product(stage.gain, stage.gain.T)
