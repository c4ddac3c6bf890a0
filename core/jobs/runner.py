"""Runs an algorithm for a door. It needs numpy, so the doors import it only when they run."""

from __future__ import annotations

from contextlib import ExitStack
from importlib import import_module
from typing import Any

from .._errors import KrigingError
from .._feedback import Feedback
from ._declaration import Algorithm
from ._door import Door
from ._job import Job, Outcome
from ._portrayal import Portrayal
from ._saved_model import follow_saved_model

__all__ = ["Outcome", "Portrayal", "run_job"]


def run_job(algorithm: Algorithm, door: Door, feedback: Feedback, client: Any = None) -> Outcome:
    """Run an algorithm. On any failure, existing files stay as they were."""
    run = import_module(f"._{algorithm.name}._job", __package__).run
    details: list[str] = []
    try:
        with ExitStack() as cleanup:
            job = Job(algorithm, door, feedback.with_details(details.append), cleanup, client)
            if not job.declares("FIELDS"):  # where the saved model is for one field of several
                follow_saved_model(job)
            outcome = job.deliver(run(job))
    except MemoryError:
        raise KrigingError(
            "The computer ran out of memory. Close other programs, or use fewer points or cells."
        ) from None
    except OSError as error:
        raise KrigingError(
            "A file could not be read or written: {error}. Check that the disk has room and that "
            "no other program has the file open. Existing files are unchanged.",
            error=str(error).rstrip("."),
        ) from error
    if details:
        feedback.detail(f"Solver details: {' '.join(dict.fromkeys(details))}")
    return outcome
