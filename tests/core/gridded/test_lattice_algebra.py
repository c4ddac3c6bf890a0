import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Feedback, Grid, Model
from ttkriging.core.gridded._lattice import Lattice
from ttkriging.core.gridded._precondition import lattice_factor
from ttkriging.core.gridded._solve import LatticeMatrix, solve_for_centre
from ttkriging.core.operators import Toeplitz

SKEW = np.array([[0.2, -1.3], [1.0, 0.1]])
MODELS = [
    Model.single("exponential", 2, 60, nugget=0.1, azimuth=30, ratio=0.4),
    Model.single("spherical", 1, 4.5),
    Model.single("gaussian", 1, 2, nugget=0.01),
]
shapes = st.tuples(st.integers(1, 14), st.integers(1, 14))


def nodes(shape, shift=0):
    return (np.argwhere(np.ones(shape)) + shift) @ SKEW


@settings(max_examples=30)
@given(st.sampled_from(MODELS), shapes, shapes, st.floats(-3, 3))
def test_fft_sums_equal_direct_ones(model, shape, targets, start):
    weights, shift = np.random.default_rng(0).normal(size=shape), np.array([start, 0.25])
    direct = model.covariance(nodes(shape), nodes(shape)) @ weights.ravel()
    assert Toeplitz(model, SKEW, shape)(weights).ravel() == pytest.approx(direct, abs=1e-11)
    direct = model.covariance(nodes(targets, shift), nodes(shape)) @ weights.ravel()
    shifted = Toeplitz(model, SKEW, shape, shift, targets)(weights)
    assert shifted.ravel() == pytest.approx(direct, abs=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_a_lattice_with_holes_is_solved_and_well_preconditioned(model):
    known = np.random.default_rng(1).random((21, 26)) > 0.2
    known[5:15, 8:20] = False
    sites = nodes(known.shape)[known.ravel()]
    matrix = model.covariance(sites, sites) + model.nugget * np.eye(len(sites))
    lattice = Lattice(Grid((0, 0), (1, 1), (26, 21)), np.flatnonzero(known), sites)
    system, right = LatticeMatrix(lattice, model, Feedback()), np.sin(sites[:, 0])
    inverse = lattice_factor(lattice, model, Feedback())
    assert system.solve(right, 1e-10, inverse, 500) == pytest.approx(
        np.linalg.solve(matrix, right), abs=1e-6
    )
    eigenvalues = np.linalg.eigvals(inverse(matrix)[0]).real
    assert 0.2 < eigenvalues.min() < eigenvalues.max() < 5


def test_the_circulant_preconditioner_has_the_capped_condition_and_solves():
    model, shape = Model.single("exponential", 1, 9, nugget=0.01), (15, 15)
    toeplitz = Toeplitz(model, SKEW, shape)
    inverse = toeplitz.inverse(model.nugget, 50).spectrum
    assert inverse.max() / inverse.min() == pytest.approx(50)
    matrix = model.covariance(nodes(shape), nodes(shape)) + 0.01 * np.eye(225)
    unit = solve_for_centre(toeplitz, shape, model)
    assert unit.ravel() == pytest.approx(np.linalg.inv(matrix)[112], abs=1e-5)


def test_known_cells_are_put_on_their_coarsest_lattice():
    grid, known = Grid((5, 95), (10, -10), (40, 30)), np.zeros((30, 40), bool)
    known[2::3, 5:30:4] = True
    cells = np.flatnonzero(known)
    lattice = Lattice(grid, cells, grid.points()[cells])
    assert lattice.grid == Grid((55, 75), (40, -30), (7, 10))
    assert lattice.known.all() and lattice.misfit < 1e-12
    assert [len(axis.shifts) for axis in lattice.phases(grid)] == [3, 4]
