"""GPBoost's side of the speed benchmark: Vecchia prediction with a given model."""

import numpy as np
from gpboost import GPModel
from speed_task import Task

task = Task()
mean = task.values.mean()
reach = task.scale * (3**0.5 if task.family == "matern" else 1)
# Cells are conditioned on sites only, so the neighbours among the sites play no part: keep one.
model = GPModel(
    gp_coords=task.sites,
    cov_function=task.family,
    cov_fct_shape=1.5,
    gp_approx="vecchia",
    num_neighbors=1,
)
model.set_prediction_data(
    vecchia_pred_type="order_obs_first_cond_obs_only", num_neighbors_pred=task.neighbours
)


def predict(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = model.predict(
        y=task.values - mean,
        gp_coords_pred=np.column_stack([x, y]),
        cov_pars=np.array([task.nugget, task.partial_sill, reach]),
        predict_var=True,
    )
    return mean + result["mu"], result["var"]


task.write(predict, block_cells=250_000)
