"""Covariance models. Knows nothing of data.

Every model is a `TermSum`. `Model`, `CubeModel` and `Coregionalisation` construct it: `as_sum`.
"""

from ..families import FAMILIES
from ._layers import Correlation as Correlation
from ._layers import between_layers as between_layers
from ._layers import between_levels as between_levels
from ._layers import between_spans as between_spans
from ._layers import layer_axes as layer_axes
from ._layers import layer_table as layer_table
from ._layers import middles as middles
from ._layers import span_means as span_means
from ._layers import split as split
from ._model import Covariance as Covariance
from ._model import Model, Structure, correlation
from ._sum import CONSTANT as CONSTANT
from ._sum import STATION as STATION
from ._sum import Summand as Summand
from ._sum import TermSum as TermSum
from ._sum import across_each as across_each
from ._support import Support as Support

__all__ = ["FAMILIES", "Model", "Structure", "correlation"]
