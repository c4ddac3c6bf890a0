"""Wall time and peak memory of a whole process, within limits on both."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ._files import scratch

# A process may allocate this share of the free memory, so that a greedy one fails by itself.
MEMORY_SHARE = 0.7
# Only runs this short are repeated: they are the noisy ones, and the cheap ones.
REPEAT_BELOW = 10.0
_NO_MEMORY = re.compile(
    r"MemoryError|bad_alloc|(cannot|unable to|failed to) allocate|out of memory", re.IGNORECASE
)


@dataclass(frozen=True)
class Run:
    """`outcome` is "finished", "stopped" (at the time limit), "out of memory" or "failed"."""

    outcome: str
    seconds: float
    peak_bytes: int | None = None
    stdout: str = ""
    stderr: str = ""

    @property
    def finished(self) -> bool:
        return self.outcome == "finished"

    def require(self) -> Run:
        """This run, which must have finished."""
        if not self.finished:
            raise RuntimeError(f"Run {self.outcome}:\n{self.stdout[-2000:]}\n{self.stderr[-4000:]}")
        return self


def measure(command: Sequence[object], *, limit: float | None = None, repeat: int = 1) -> Run:
    """Runs a command, stopping it after `limit` seconds; of repeated runs, returns the median."""
    runs = [_run_once(command, limit)]
    while len(runs) < repeat and runs[-1].finished and runs[0].seconds < REPEAT_BELOW:
        runs.append(_run_once(command, limit))
    if not runs[-1].finished:
        return runs[-1]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def measure_in_turns(commands: Sequence[Sequence[object]], repeat: int) -> list[Run]:
    """The median run of each command. They take turns, so that a slow spell falls on all."""
    turns = [[_run_once(command, None).require() for command in commands] for _ in range(repeat)]
    return [sorted(runs, key=lambda run: run.seconds)[repeat // 2] for runs in zip(*turns)]


def _run_once(command: Sequence[object], limit: float | None) -> Run:
    with scratch() as folder:
        # GNU time, because a child's own count of peak memory starts from its parent's.
        wrapped = ["/usr/bin/time", "-f", "%M", "-o", str(folder / "peak")]
        wrapped += ["prlimit", f"--data={_memory_allowance()}", "--core=0", *map(str, command)]
        with open(folder / "out", "wb") as out, open(folder / "err", "wb") as err:
            start = time.perf_counter()
            process = subprocess.Popen(
                wrapped, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
            _wait(process, limit)
            seconds = time.perf_counter() - start
        stdout, stderr = ((folder / name).read_text(errors="replace") for name in ("out", "err"))
        if limit is not None and seconds >= limit and process.returncode == -signal.SIGKILL:
            return Run("stopped", limit, None, stdout, stderr)
        peak = 1024 * int((folder / "peak").read_text().split()[-1])
    if process.returncode == 0:
        return Run("finished", seconds, peak, stdout, stderr)
    outcome = "out of memory" if _NO_MEMORY.search(stdout + stderr) else "failed"
    return Run(outcome, seconds, peak, stdout, stderr)


def _wait(process: subprocess.Popen[bytes], limit: float | None) -> None:
    """Blocks rather than polls, for an exact time, and leaves none of the process's children."""

    def kill() -> None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    timer = threading.Timer(limit or threading.TIMEOUT_MAX, kill)
    timer.start()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        process.wait()
    finally:
        signal.signal(signal.SIGTERM, previous)
        timer.cancel()
        kill()


def _memory_allowance() -> int:
    lines = Path("/proc/meminfo").read_text().splitlines()
    kilobytes = next(int(line.split()[1]) for line in lines if line.startswith("MemAvailable"))
    return int(MEMORY_SHARE * 1024 * kilobytes)
