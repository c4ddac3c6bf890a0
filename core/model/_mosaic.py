"""Joins the maps of several polygons into one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from ..kriging import OfWindow, Sheet, Tiling
from ..prediction import MapTile
from ._boundaries import Boundaries, Crop, polygon_feedback

_WINDOW = 1024  # cells along a side: each polygon is set up again in every window that it reaches


def mosaic_tiles(
    grid: Grid,
    boundaries: Boundaries,
    draw: Mapping[int, Callable[..., Any]],
    keep: OfWindow,
    feedback: Feedback,
) -> Iterator[MapTile]:
    """The tiles of `grid`, where `draw[number](grid, feedback, keep=...)` maps one polygon."""

    def render(sheet: Sheet, stage: Feedback) -> dict[str, Any]:
        layers: dict[str, Array] = {}
        owner, crops = boundaries.of_cells(sheet.grid)
        for done, (number, crop) in enumerate(crops.items()):
            stage.progress(done / len(crops))
            if number not in draw or not (kept := owner[crop] == number).any():
                continue
            cells = sheet.grid.window(crop)
            tiles = draw[number](cells, polygon_feedback(feedback), keep=partial(_own, cells, kept))
            with closing(tiles):
                for tile in tiles:
                    _paste(layers, tile, sheet.grid, crop, kept[tile.window])
        return layers

    tiling = Tiling(grid, list(grid.windows(_WINDOW)), keep)
    for window, layers in tiling.run(render, feedback, in_turn=True):
        if layers:
            yield MapTile(window, **{"variance": None, **layers})


def _own(grid: Grid, kept: Mask, part: Grid) -> Mask:
    """The mask of a grid, for a part of it."""
    columns, rows = (
        np.rint((axis - start) / step).astype(int)
        for axis, start, step in zip(part.axes(), grid.start, grid.step)
    )
    return kept[np.ix_(rows, columns)]


def _paste(layers: dict[str, Array], tile: MapTile, grid: Grid, crop: Crop, kept: Mask) -> None:
    for name, cells in zip(tile._fields[1:], tile[1:]):
        if cells is None:
            continue
        if name not in layers:
            layers[name] = np.full((*cells.shape[:-2], *grid.shape), np.nan)
        part = layers[name][..., crop[0], crop[1]]
        np.copyto(part[..., tile.window[0], tile.window[1]], cells, where=kept)
