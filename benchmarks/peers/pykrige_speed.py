"""PyKrige's side of the speed benchmark, on the quickest backend that offers each case."""

import numpy as np
from pykrige.ok import OrdinaryKriging
from speed_task import Task

task = Task()
if task.family == "matern":

    def matern(_: list[float], distance: np.ndarray) -> np.ndarray:
        x = distance / task.scale
        return task.nugget + task.partial_sill * (1 - (1 + x) * np.exp(-x))

    model = {"variogram_model": "custom", "variogram_function": matern, "variogram_parameters": []}
else:
    reach = task.scale * {"exponential": 3, "gaussian": 7 / 4, "spherical": 1}[task.family]
    parameters = {"psill": task.partial_sill, "range": reach, "nugget": task.nugget}
    model = {"variogram_model": task.family, "variogram_parameters": parameters}

kriging = OrdinaryKriging(*task.sites.T, task.values, **model)
options = {}
if task.neighbours:
    backend = "loop" if task.family == "matern" else "C"
    options = {"backend": backend, "n_closest_points": task.neighbours}
# Each call rebuilds the matrix of all sites, which larger blocks repay.
task.write(
    lambda x, y: kriging.execute("points", x, y, **options),
    block_cells=1_000_000 if task.neighbours else 20_000,
)
