"""Kriging of cells of a regular grid, by circulant embedding and FFT."""

from ._filling import fill_gaps

__all__ = ["fill_gaps"]
