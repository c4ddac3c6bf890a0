"""What the model window computes, through the same steps as the algorithms. It needs no Qt."""

from ..._arrays import Array
from ._opening import READING, open_study
from ._study import TRANSFORMS, TRENDS, Appraisal, Histogram, Study

__all__ = [
    "READING",
    "TRANSFORMS",
    "TRENDS",
    "Appraisal",
    "Array",
    "Histogram",
    "Study",
    "open_study",
]
