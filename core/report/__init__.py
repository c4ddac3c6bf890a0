"""The HTML report on a model: its variogram, its rivals and its cross-validation."""

from ._report import model_report

__all__ = ["model_report"]
