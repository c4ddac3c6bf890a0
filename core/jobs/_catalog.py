"""The list of algorithms."""

from __future__ import annotations

from importlib import import_module

from ._declaration import Algorithm

NAMES = [
    "krige",
    "krigefields",
    "fitmodel",
    "crossvalidate",
    "predict",
    "fillgaps",
    "fillcube",
    "downscale",
    "krigecube",
    "extract",
    "simulate",
    "design",
    "modes",
    "classes",
    "zones",
]


def declaration(name: str) -> Algorithm:
    """The declaration in the folder `_<name>`."""
    return import_module(f"._{name}", __package__).ALGORITHM


def declarations() -> list[Algorithm]:
    """Every algorithm, in the order of the manual."""
    return [declaration(name) for name in NAMES]
