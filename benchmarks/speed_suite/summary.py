"""Results kept between runs, so that a long benchmark can be run in pieces and then summed up."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from harness import CACHE, Run, memory_text, print_table, ratio_text, time_text

from .jobs import JOBS
from .models import RANGE_OVER_SCALE
from .tools import OURS, PEERS

TOOLS = {"ours": OURS, **PEERS}
OWN = ("ours", "floor", "release", "last")
ERROR_HEADINGS = ("Largest error", "RMS error", "Variance error")
# A peer that is quicker than this is mostly timing its start against that of QGIS.
LONG_RUN = 5.0
_OVER_PAPER = {"passes": 3, "gaussian": 3, "ring": 3, "hard-passes-10": 4, "hard-ring-10": 4}


@dataclass(frozen=True)
class Result:
    """One tool on one job. `ours` is our run in the same sitting, to which the ratio refers."""

    job: str
    family: str
    tool: str
    run: Run
    ours: Run
    errors: tuple[float, float, float] | None

    @property
    def key(self) -> tuple[int, int, int]:
        families = list(RANGE_OVER_SCALE)
        return list(JOBS).index(self.job), families.index(self.family), list(TOOLS).index(self.tool)

    def error_texts(self) -> list[str]:
        if self.errors is None:
            return ["-"] * 3
        largest, typical, variance = self.errors
        return [f"{largest:.2g} sd", f"{typical:.2g} sd", f"{variance:.2%}"]


def save(result: Result, quick: bool) -> None:
    silent = {
        name: replace(getattr(result, name), stdout="", stderr="") for name in ("run", "ours")
    }
    path = _folder(quick) / f"{result.job}.{result.family}.{result.tool}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(asdict(replace(result, **silent))))


def load(quick: bool) -> list[Result]:
    rows = [json.loads(path.read_text()) for path in _folder(quick).glob("*.json")]
    results = [
        Result(**row | {"run": Run(**row["run"]), "ours": Run(**row["ours"])}) for row in rows
    ]
    return sorted(results, key=lambda result: result.key)


def _folder(quick: bool) -> Path:
    return CACHE / "results" / ("speed-quick" if quick else "speed")


def print_summary(results: list[Result]) -> None:
    header = ["Job", "Model", "Tool", "Time", "Time / ours", "Peak memory", *ERROR_HEADINGS]
    rows = [
        [
            *(r.job, r.family, TOOLS[r.tool].label),
            *(time_text(r.run), ratio_text(r.run, r.ours), memory_text(r.run), *r.error_texts()),
        ]
        for r in results
    ]
    print_table("The latest result of each tool on each job", header, rows)


def print_fastest(results: list[Result]) -> None:
    """Each job beside the fastest other tool. One that was stopped counts only if all were."""
    rows = []
    for ours in (r for r in results if r.tool == "ours"):
        rivals = [r for r in results if r.key[:2] == ours.key[:2] and r.tool not in OWN]
        if rivals := [r for r in rivals if r.run.finished or r.run.outcome == "stopped"]:
            best = min(rivals, key=lambda r: (not r.run.finished, r.run.seconds / r.ours.seconds))
            mine, theirs = (" and ".join(r.error_texts()[::2]) for r in (ours, best))
            peer = TOOLS[best.tool].label, time_text(best.run), ratio_text(best.run, best.ours)
            rows.append([ours.job, ours.family, time_text(best.ours), mine, *peer, theirs])
    errors = "Estimate and variance errors"
    header = ["Job", "Model", "Our time", errors, "Fastest peer", "Time", "Time / ours", errors]
    if rows:
        print_table("Beside the fastest peer", header, rows)


def print_targets(results: list[Result]) -> None:
    """The project's speed targets, as far as these results decide them."""
    found = {(r.job, r.family, r.tool): r for r in results}
    rows = []
    for family in RANGE_OVER_SCALE:
        for job, tool, times in [
            ("paper", "saga32", 5),
            ("paper-4000", "saga16", 20),
            ("paper-4000", "gstat32", 50),
            ("paper-4000", "release", 1.3),
            ("million", "release", 2),
            ("tracks", "release", 2),
        ]:
            if result := found.get((job, family, tool)):
                target = f"{job}: {times}x faster than {TOOLS[tool].label}"
                rows.append([target, family, *_faster(result, times)])
        for job, gigabytes in [("paper", 1), ("full", 4)]:
            if result := found.get((job, family, "ours")):
                met = _verdict(result.run.peak_bytes < gigabytes * 1e9)
                rows.append([f"{job}: under {gigabytes} GB", family, memory_text(result.run), met])
        if (old := found.get(("tracks", family, "release"))) and old.run.finished:
            share = old.ours.peak_bytes / old.run.peak_bytes
            target = "tracks: half the memory of the release"
            rows.append([target, family, f"{share:.2f}x", _verdict(share <= 0.5)])
        for job, times in _OVER_PAPER.items():
            hard, plain = (
                found.get((job, family, "ours")),
                found.get(("paper", "exponential", "ours")),
            )
            if hard and plain:
                met = _verdict(hard.run.seconds <= times * plain.run.seconds)
                rows.append(
                    [f"{job}: at most {times}x paper", family, ratio_text(hard.run, plain.run), met]
                )
        full, tenth = (found.get((job, family, "ours")) for job in ("full", "tenth"))
        if full and tenth:
            met = _verdict(full.run.seconds <= 12 * tenth.run.seconds)
            rows.append(["full: at most 12x tenth", family, ratio_text(full.run, tenth.run), met])
    if long := [r for r in results if r.tool not in OWN and _may_be_long(r.run)]:
        closest = min(long, key=lambda r: r.run.seconds / r.ours.seconds)
        target = f"fastest wherever a peer needs over {LONG_RUN:g} s"
        ratio, met = _faster(closest, 1)
        rows.append([target, closest.family, f"{ratio} ({closest.tool}, {closest.job})", met])
    if rows:
        print_table("Targets", ["Target", "Model", "Measured", "Verdict"], rows)


def _may_be_long(run: Run) -> bool:
    return run.outcome == "stopped" or (run.finished and run.seconds > LONG_RUN)


def _faster(result: Result, times: float) -> tuple[str, str]:
    met = result.run.seconds >= times * result.ours.seconds
    decided = result.run.finished or (met and result.run.outcome == "stopped")
    return ratio_text(result.run, result.ours), _verdict(met) if decided else "undecided"


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"
