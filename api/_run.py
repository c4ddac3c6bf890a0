"""Runs an algorithm from a function's keyword arguments."""

from __future__ import annotations

import inspect
import logging
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any, Callable, TypeVar

from ..core import Feedback
from ..core.jobs import declaration
from ._types import Results

Function = TypeVar("Function", bound=Callable[..., Results])

_log = logging.getLogger("ttkriging")
_OWN_HELP = {
    "client": "A dask.distributed client whose workers compute the tiles; threads without one.",
    "feedback": "A Feedback for messages, progress and cancelling, in place of logging.",
}


class _DefaultChoice(str):
    """A choice that the caller did not make, and that a saved model may therefore fill in."""


class KrigingWarning(UserWarning):
    """Something about the data or the result that the user should know."""


def run(name: str, arguments: Mapping[str, Any]) -> Results:
    """Run an algorithm on a function's `locals()`, and return results by lower-case name."""
    from ..core.jobs.runner import run_job
    from ._door import PythonDoor

    feedback = arguments.get("feedback") or Feedback(info=_log.info)
    given = {k: None if isinstance(v, _DefaultChoice) else v for k, v in arguments.items()}
    try:
        with PythonDoor(given) as door:
            outcome = run_job(declaration(name), door, feedback, arguments.get("client"))
    finally:
        if not arguments.get("feedback"):
            for text in feedback.warnings:
                warnings.warn(text, KrigingWarning, stacklevel=3)
    return {key.lower(): value for key, value in outcome.results.items()}


def documented(function: Function) -> Function:
    """Add the help of each parameter and result, from the declaration, to the docstring.

    It also marks the default choices, to tell them from the same ones when they are passed.
    """
    defaults = function.__kwdefaults__ or {}
    defaults.update({k: _DefaultChoice(v) for k, v in defaults.items() if isinstance(v, str)})
    algorithm = declaration(function.__name__)
    helps = dict(_OWN_HELP)
    helps.update((output.name.lower(), output.help) for output in algorithm.outputs)
    for parameter in algorithm.parameters:
        choices = f" One of {', '.join(parameter.choices)}." if parameter.choices else ""
        helps[parameter.name.lower()] = parameter.help + choices
    lines = [inspect.cleandoc(function.__doc__ or ""), "", "Args:"]
    lines += [_entry(f"{name}: {helps[name]}") for name in inspect.signature(function).parameters]
    names = ", ".join(result.name.lower() for result in algorithm.results)
    lines += ["", "Returns:", _entry(f"A dict of the outputs written{names and ', and '}{names}.")]
    function.__doc__ = "\n".join(lines)
    return function


def _entry(text: str) -> str:
    return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
