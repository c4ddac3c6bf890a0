import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from support import dense
from ttkriging.core import Feedback, Model, linalg
from ttkriging.core._sparse import csr
from ttkriging.core.linalg import _circulant, _lapack

RNG = np.random.default_rng(0)
MODEL = Model.single("exponential", 1, 0.5, 0.05)
SITES = RNG.random((150, 2))
MATRIX = dense.covariance(MODEL, SITES, SITES) + 0.05 * np.eye(150)
ROUTINES = "cholesky solve inv det eigh eigvalsh svd qr lstsq pinv cond"


@pytest.mark.parametrize("real_lapack", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (4, 4, 4), (2, 3, 6, 6)])
def test_stand_ins_equal_numpy_and_shun_its_own_lapack(monkeypatch, real_lapack, shape):
    square, right = np.random.default_rng(1).normal(size=(2, *shape))
    matrix = square @ square.swapaxes(-1, -2) + np.eye(shape[-1])
    names = ("cholesky", "inv", "det", "eigvalsh", "pinv", "cond")
    expected = [getattr(np.linalg, name)(matrix) for name in names]
    monkeypatch.setattr(_lapack, "numpy_has_lapack", lambda: real_lapack)
    for name in ROUTINES.split() if not real_lapack or len(shape) == 2 else ():
        monkeypatch.setattr(np.linalg, name, None)
    for name, truth in zip(names, expected):
        np.testing.assert_allclose(getattr(linalg, name)(matrix), truth, atol=1e-10)
    np.testing.assert_allclose(matrix @ linalg.solve(matrix, right), right, atol=1e-10)
    np.testing.assert_allclose(linalg.solve(matrix, np.ones(shape[-1])), expected[1].sum(axis=-1))
    values, vectors = linalg.eigh(matrix)
    np.testing.assert_allclose(matrix @ vectors, vectors * values[..., None, :], atol=1e-10)
    left, values, rows = linalg.svd(square)
    np.testing.assert_allclose((left * values[..., None, :]) @ rows, square, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.cholesky(-matrix)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.inv(0 * matrix)


def test_least_squares_and_qr():
    tall, right = MATRIX[:, [0, 1, 1, 2]], SITES[:, 0]
    assert linalg.lstsq(tall, right) == pytest.approx(np.linalg.pinv(tall) @ right)
    assert np.matmul(*linalg.qr(tall)) == pytest.approx(tall)
    assert linalg.inv(np.empty((0, 0))).shape == (0, 0)


@given(st.sampled_from([(), (0,), (1,), (5,)]), st.booleans(), st.integers(0, 99))
def test_conjugate_gradients_solve_each_column(columns, warm, seed):
    rng = np.random.default_rng(seed)
    right = rng.normal(size=(150, *columns)) * rng.choice([0, 1e-6, 1, 100], columns)
    start = rng.normal(size=right.shape) if warm else None
    found = linalg.pcg(MATRIX.dot, linalg.by_energy(np.array), right, 1e-9, start=start)
    np.testing.assert_allclose(found.weights, np.linalg.solve(MATRIX, right), atol=1e-7)
    np.testing.assert_allclose(found.residual, right - MATRIX @ found.weights, atol=1e-9)


@pytest.mark.parametrize(("matrix", "most"), [(MATRIX, 3), (-MATRIX, 600), (MATRIX * np.nan, 600)])
def test_an_unconverged_solve_is_never_returned(matrix, most):
    with pytest.raises(linalg.NearSingular):
        linalg.pcg(matrix.dot, linalg.by_energy(np.array), SITES[:, 0], 1e-9, most=most)


def test_cholesky_solves_whitens_and_refuses_a_near_singular_matrix():
    factor = linalg.Cholesky(np.tril(MATRIX), 1.0)
    assert factor.solve(SITES) == pytest.approx(np.linalg.solve(MATRIX, SITES))
    assert factor.whitener() == pytest.approx(np.linalg.inv(np.linalg.cholesky(MATRIX)), abs=1e-10)
    assert factor.whiten(SITES) == pytest.approx(factor.whitener() @ SITES)
    with pytest.raises(linalg.NearSingular):
        linalg.Cholesky(np.ones((3, 3)) + 1e-12 * np.eye(3), 1.0)


@pytest.mark.parametrize("shape", [(9,), (4, 7), (3, 1, 5)])
def test_a_circulant_convolves_a_stack(shape):
    metric, weights = RNG.normal(size=(len(shape),) * 2), RNG.normal(size=(2, *shape))
    lags = [linalg.wrapped_lags(size) for size in linalg.fast_sizes(2 * np.array(shape))]
    circulant = linalg.Circulant.of(linalg.tabulate(lambda s: np.exp(-3 * s), metric, lags))
    nodes = np.argwhere(np.ones(shape)) @ metric.T
    matrix = dense.covariance(Model.single("gaussian", 1, 1), nodes, nodes)
    assert circulant(weights).reshape(2, -1) == pytest.approx(weights.reshape(2, -1) @ matrix)


@given(
    st.lists(st.tuples(*[st.integers(1, 12)] * 3), min_size=2, max_size=3),
    st.sampled_from([np.float32, np.float64]),
)
def test_a_circulant_in_slabs_is_the_plain_fft_product(axes, kind):
    own, kept, _ = np.transpose(axes)
    sizes, rng = np.max(axes, axis=1), np.random.default_rng(0)
    column, weights = rng.normal(size=sizes), rng.normal(size=own).astype(kind)
    truth = fft.irfftn(fft.rfftn(column) * fft.rfftn(weights, sizes), sizes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_circulant, "_CACHED", 0)
        found = linalg.Circulant.of(column, even=False)(weights, tuple(kept))
    assert found.dtype == kind
    np.testing.assert_allclose(found, truth[tuple(map(slice, kept))], atol=1e-4)


@given(st.integers(1, 100), st.integers(4, 300), st.integers(0, 2), st.booleans())
def test_banded_products_are_dense_ones(rows, columns, axis, falling):
    rng, matrix = np.random.default_rng(0), np.zeros((rows, columns))
    first = np.linspace(0, columns - 4, rows).astype(int)[:: -1 if falling else 1]
    matrix[np.arange(rows)[:, None], first[:, None] + np.arange(4)] = rng.normal(size=(rows, 4))
    values = np.moveaxis(rng.normal(size=(columns, 3, 2)), 0, axis)
    truth = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    found = linalg.Banded(csr(matrix)).along(values, axis)
    np.testing.assert_allclose(found, truth, atol=1e-12)


def test_a_coarse_lookup_holds_its_ends_beyond_the_table():
    table = linalg.CoarseLookup(lambda squared: 1 / (1 + squared))
    squared = np.array([-1e-9, 0, 1e-30, 0.3, 7, 1e18, np.inf], np.float32)
    assert table(squared.copy()) == pytest.approx(1 / (1 + squared), rel=3e-4, abs=1e-6)


@pytest.mark.parametrize(("neighbours", "spread"), [(10, 2), (149, 1 + 1e-9)])
def test_a_vecchia_factor_nears_the_inverse(neighbours, spread):
    def between(a, b):
        return MODEL.radial(np.linalg.norm(a - b[:, None], axis=0))

    factor = linalg.vecchia_factor(SITES, between, np.full(150, 0.05), neighbours, Feedback())
    eigenvalues = np.linalg.eigvals(factor(MATRIX)[0]).real
    assert 1 / spread < eigenvalues.min() < eigenvalues.max() < spread


@pytest.mark.parametrize("size", [255, 256, 300])
@pytest.mark.parametrize("order", ["C", "F"])
def test_large_factors_read_only_the_lower_half(size, order):
    root = np.random.default_rng(size).normal(size=(size, size))
    matrix = root @ root.T + size * np.eye(size)
    spoiled = np.array(np.tril(matrix) + np.triu(root, 1), order=order)
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    np.testing.assert_allclose(linalg.Cholesky(spoiled).whitener(), expected, atol=1e-12)
    matrix[-1, -1] = -1
    with pytest.raises(linalg.NearSingular):
        linalg.Cholesky(matrix)
