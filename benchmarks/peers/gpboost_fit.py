"""Fits GPBoost's exponential Vecchia model by its defaults and predicts: INPUT.npz OUTPUT.npz."""

import sys
import time

import gpboost
import numpy as np

data = np.load(sys.argv[1])
sites, values, targets = data["sites"], data["values"], data["targets"]
start = time.perf_counter()
model = gpboost.GPModel(gp_coords=sites, cov_function="exponential", gp_approx="vecchia")
model.fit(y=values, X=np.ones((len(values), 1)))
seconds = time.perf_counter() - start
result = model.predict(gp_coords_pred=targets, X_pred=np.ones((len(targets), 1)), predict_var=True)
np.savez(
    sys.argv[2],
    estimate=result["mu"],
    variance=result["var"],
    seconds=seconds,
    parameters=np.asarray(model.get_cov_pars()),
)
