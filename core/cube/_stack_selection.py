"""The candidates for a stack's model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Indices
from .._message import Message
from ..fitting import CLEAR_EVIDENCE, Held, Optimum, Search, Trial
from ._form import Given
from ._model import CubeModel
from ._selection import CubeFit, CubeSelection
from ._stack_fit import StackForm, stack_blocks

_SEARCH_BLOCKS, _FINAL_BLOCKS = 10, 30
_PENALTY = 15.0  # in deviance for each parameter of anisotropy, as blocks share cells and levels


class StackSelection(CubeSelection):
    """Fits a `StackForm`, unless a family, a sill, a range or another coupling is given."""

    def run(self, coupling: str, family: str) -> CubeFit | None:
        held, table = self._held, self._table
        free = replace(held, nugget=None, azimuth=None, ratio=None) == Held()
        if not (
            free and coupling in ("auto", "sum") and (family, self._given) == ("auto", Given())
        ):
            return super().run(coupling, family)
        if not self._data.spread:
            return None
        step = float(np.median(np.diff(table.levels))) if len(table.levels) > 1 else 1.0
        plain, turned = (
            StackForm(self._data, held, step, self._extents["level"], own, table.dimension)
            for own in (False, True)
        )
        self._search = Search(self._likelihood(self._blocks[:_SEARCH_BLOCKS]), _PENALTY, 1.5)
        start = self._search.run([Trial(plain)]).values
        if not self._beats_noise():
            return None
        self._feedback.progress(0.4)
        if (held.azimuth, held.ratio) == (None, None) and self._evidence >= CLEAR_EVIDENCE:
            self._search.run([Trial(turned, start)])
        self._feedback.progress(0.6)
        return self._result(self._search.best)

    def _choose_blocks(self) -> list[Indices]:
        return stack_blocks(self._table, _FINAL_BLOCKS)

    def _metric(self, coupling: str) -> Iterator[Trial[CubeModel]]:
        """None, as the metric coupling has no product along the level, and would be slow."""
        return iter(())

    def _can_be_calibrated(self) -> bool:
        """No: a gap is filled from the cell's own series too, unlike a station left out."""
        return False

    def _advise(self, best: Optimum[CubeModel], model: CubeModel) -> list[str]:
        """Advice on where to sample means nothing for a raster."""
        weak = Message(
            "The cells show no clear structure in space or time, so the gaps get little more than "
            "the mean."
        )
        return [] if self._evidence >= CLEAR_EVIDENCE else [weak]
