"""How much of a large job a Dask cluster takes from the calling process, by processor time."""

from __future__ import annotations

import time

from dask.distributed import Client, LocalCluster

from harness import option_parser, print_table, scratch
from speed_suite.jobs import FIELD, JOBS
from ttkriging import api


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--job", choices=list(JOBS), default="full")
    options = parser.parse_args()
    job = JOBS[options.job].toy() if options.quick else JOBS[options.job]
    layer, model = job.layer("gpkg"), job.model("exponential")
    given = {name: getattr(model, name) for name in ("partial_sill", "range", "nugget")}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client, scratch() as out:

        def clocks() -> tuple[float, float]:
            return time.process_time(), sum(client.run(time.process_time).values())

        before = clocks()
        api.krige(
            layer,
            FIELD,
            model=model.family,
            cell_size=job.cell_size,
            output=out / "estimate.tif",
            variance=out / "variance.tif",
            client=client,
            **given,
        )
        caller, workers = (end - start for start, end in zip(before, clocks()))
    total = caller + workers
    row = [
        f"{caller:.0f} s",
        f"{workers:.0f} s",
        f"{workers / total:.0%}",
        f"{total / caller:.1f}x",
    ]
    print_table(
        job.describe(), ["Caller", "Workers", "Spread", "Most gain from any cluster"], [row]
    )


if __name__ == "__main__":
    main()
