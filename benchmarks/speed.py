"""Ordinary kriging with variance, beside the releases, SAGA, gstat, PyKrige and GPBoost.

Every tool is a whole process that reads the points, kriges with the same given model and writes
two rasters. Ours runs through qgis_process and compresses its GeoTIFFs; the peers do not compress.
The floor starts QGIS, reads the layer and writes two uncompressed rasters, without kriging.
Errors are in standard deviations (sd) of the data; that of the variance is the largest relative
one. SAGA's variance lacks the Lagrange term, and GPBoost takes the sample mean as known.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from harness import Run, measure, measure_in_turns, option_parser, print_runs, scratch
from speed_suite import summary
from speed_suite.exact import exact
from speed_suite.jobs import JOBS, Job
from speed_suite.models import RANGE_OVER_SCALE
from speed_suite.summary import ERROR_HEADINGS, TOOLS, Result
from speed_suite.tools import PEERS, RELEASES


def parse_options() -> argparse.Namespace:
    parser = option_parser(__doc__, limit=1000)
    parser.epilog = "jobs:\n" + "\n".join(f"  {n:<16}{job.describe()}" for n, job in JOBS.items())
    for name, choices, default, count in [
        ("jobs", JOBS, JOBS, "+"),
        ("models", RANGE_OVER_SCALE, ["exponential", "matern"], "+"),
        ("peers", PEERS, PEERS, "*"),
    ]:
        parser.add_argument(
            f"--{name}",
            nargs=count,
            choices=list(choices),
            default=list(default),
            metavar="NAME",
            help=f"from {', '.join(choices)} (default: {'all' if default is choices else default})",
        )
    parser.add_argument(
        "--max-ratio", type=float, metavar="K", help="stop a peer at K times our time, if sooner"
    )
    parser.add_argument("--no-errors", action="store_true", help="skip the exact answer")
    parser.add_argument(
        "--prepare", action="store_true", help="only cache inputs and exact answers"
    )
    parser.add_argument("--summary", action="store_true", help="only print the kept results")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="only plot the kept results")
    return parser.parse_args()


def run_tools(
    tools: list[str], job: Job, family: str, ours: Run | None, options: argparse.Namespace
) -> Iterator[tuple[Run, tuple[float, float, float] | None]]:
    """One tool; or ours and the releases, which take turns however long they run."""
    limit = None
    if ours and tools[0] not in summary.OWN:
        limit = min(options.limit, ours.seconds * (options.max_ratio or float("inf")))
    model = job.model(family)
    with scratch() as folder:
        files = [[folder / f"{t}-{part}.{TOOLS[t].extension}" for part in "ev"] for t in tools]
        commands = [TOOLS[t].command(job, model, *rasters) for t, rasters in zip(tools, files)]
        if len(tools) > 1:
            runs = measure_in_turns(commands, options.repeat)
        else:
            runs = [measure(commands[0], limit=limit, repeat=options.repeat)]
        for tool, run, rasters in zip(tools, runs, files):
            unchecked = options.no_errors or tool == "floor" or not run.finished
            yield run, None if unchecked else exact(job, model).errors(*rasters)


def compare(name: str, job: Job, family: str, options: argparse.Namespace) -> list[Result]:
    model = job.model(family)
    results: list[Result] = []
    peers = [peer for peer in options.peers if PEERS[peer].suits(job, model)]
    first = ["ours", *(name for name in RELEASES if name in peers)]
    for tools in [first, *([peer] for peer in peers if peer not in first)]:
        found = run_tools(tools, job, family, results[0].run if results else None, options)
        for tool, (run, errors) in zip(tools, list(found)):
            ours = results[0].run if results else run.require()
            results.append(Result(name, family, tool, run, ours, errors))
            summary.save(results[-1], options.quick)
    labels = [TOOLS[result.tool].label for result in results]
    columns = zip(*(result.error_texts() for result in results))
    print_runs(
        f"{name}: {job.describe()}; {family}, range {model.range:g} m, "
        f"partial sill {model.partial_sill:g}, nugget {model.nugget:g}",
        {label: result.run for label, result in zip(labels, results)},
        {heading: dict(zip(labels, cells)) for heading, cells in zip(ERROR_HEADINGS, columns)},
    )
    if not options.no_errors:
        print(f"\nExact: {exact(job, model).method}.")
    return results


def report_kept(jobs: dict[str, Job], options: argparse.Namespace) -> None:
    kept = summary.load(options.quick)
    results = [
        r for r in kept if r.job in jobs and r.family in jobs[r.job].families(options.models)
    ]
    if not results:
        raise SystemExit("No results are kept for these jobs and models: run them first.")
    if options.summary:
        summary.print_summary(results)
        summary.print_fastest(results)
    if options.summary and not options.quick:
        summary.print_targets(results)
    if options.plot:
        from speed_suite.plot import plot

        plot(results, jobs, options.plot)


def main() -> None:
    options = parse_options()
    jobs = {name: JOBS[name].toy() if options.quick else JOBS[name] for name in options.jobs}
    if options.summary or options.plot:
        report_kept(jobs, options)
        return
    results, missing = [], []
    for name, job in jobs.items():
        try:
            job.layer("gpkg")
        except FileNotFoundError as error:
            missing.append(f"Not run: {name}. {error}")
            continue
        for family in job.families(options.models):
            if options.prepare:
                job.layer("shp")
                print(f"{name}, {family}: {exact(job, job.model(family)).method}")
            else:
                results += compare(name, job, family, options)
    summary.print_fastest(results)
    if not options.quick:
        summary.print_targets(results)
    if missing:
        raise SystemExit("\n".join(missing))


if __name__ == "__main__":
    main()
