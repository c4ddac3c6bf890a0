"""Kriging of cells of a regular grid, by circulant embedding and FFT."""

from ._filling import fill_gaps
from ._filling import filled_tiles as filled_tiles
from ._kriging import GridKriging as GridKriging
from ._lattice import Lattice as Lattice
from ._shortcuts import check_shortcut as check_shortcut

__all__ = ["fill_gaps"]
