"""Moved to the foundation."""

from .._limits import *  # noqa: F403
from .._limits import _linux_memory as _linux_memory
