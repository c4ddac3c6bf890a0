"""teneva's TT-cross, stopped as soon as it reaches a given error at the check cells.

Arguments: problem, error. It runs once finding its own ranks, with the best of several increments,
and once told the lowest rank and number of sweeps that are enough.
"""

import json
import sys
import time

import teneva
from tensor_problems import CROSS_SHAPES, check_cells, peaked_covariance

shape, wanted = CROSS_SHAPES[sys.argv[1]], float(sys.argv[2])
function, cells = peaked_covariance(shape), check_cells(shape)
truth = function(cells)


def attempt(rank: int, increment: int, sweeps: int, **stop: object) -> dict:
    info: dict = {}
    first = teneva.rand(list(shape), rank, seed=0)
    start = time.perf_counter()
    train = teneva.cross(
        function, first, nswp=sweeps, dr_min=increment, dr_max=increment, info=info, **stop
    )
    seconds = time.perf_counter() - start
    error = teneva.accuracy_on_data(train, cells, truth)
    return {"seconds": seconds, "error": error, "sweeps": info["nswp"]}


def fastest(runs: list[dict]) -> dict:
    return min(runs, key=lambda run: (max(run["error"], wanted), run["seconds"]))


def adaptive(increment: int) -> dict:
    found = attempt(1, increment, 12 // increment, I_vld=cells, y_vld=truth, e_vld=wanted)
    # Timed again with the sweeps known, so that checking costs teneva nothing.
    return attempt(1, increment, found["sweeps"])


def told(sweeps: int) -> dict:
    for rank in range(6, 26, 2):
        run = attempt(rank, 0, sweeps)
        if run["error"] <= wanted:
            break
    return run


print(json.dumps({**fastest([*map(adaptive, (1, 2, 3))]), "told": fastest([told(2), told(3)])}))
