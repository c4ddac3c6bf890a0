"""Moved to `variance`."""

from ..variance import ModelEngines as ModelEngines
