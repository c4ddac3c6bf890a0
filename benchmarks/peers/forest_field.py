"""A random forest on the covariates and coordinates: TRAIN.csv TARGETS.csv OUT.csv, repeated."""

import sys

import numpy as np
from sklearn.ensemble import RandomForestRegressor

for train, targets, output in zip(*[iter(sys.argv[1:])] * 3):
    known, wanted = (np.loadtxt(p, delimiter=",", skiprows=1, ndmin=2) for p in (train, targets))
    # Breiman's setting for regression: a third of the columns at each split.
    forest = RandomForestRegressor(300, max_features=1 / 3, random_state=0)
    forest.fit(known[:, :-1], known[:, -1])
    np.savetxt(output, forest.predict(wanted), header="estimate", comments="")
