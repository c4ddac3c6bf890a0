"""The parameters that algorithms share, in groups."""

from .._declaration import advanced as advanced
from ._data import *  # noqa: F403
from ._maps import *  # noqa: F403
from ._model import *  # noqa: F403

# Toolbox groups.
MAPS = "Maps"
MODELS = "Models"
PLANNING = "Simulation and planning"
