import itertools
from functools import reduce

import numpy as np
import pytest

from ttkriging.core import Feedback, KrigingError
from ttkriging.core.modes import Nurbs, cumulant_train, expand

LINEAR, QUADRATIC = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]
ARC, ARC_WEIGHTS = [(1, 0), (1, 1), (0, 1)], np.array([1, np.sqrt(0.5), 1])
LINE = Nurbs([LINEAR], [[0], [1]])
ELBOW = Nurbs([[0, 0, 0.3, 1, 1]], [[0, 0], [1, 0], [1, 1]])
SADDLE = Nurbs([LINEAR] * 2, [[[-0.5, -0.5, 0], [0.5, -0.5, 1]], [[-0.5, 0.5, 1], [0.5, 0.5, 0]]])
OCTANT = np.array([[(x * out, y * out, up) for out, up in ARC] for x, y in ARC])
SHELL = Nurbs(
    [LINEAR, QUADRATIC, QUADRATIC], [OCTANT, 1.2 * OCTANT], [np.outer(ARC_WEIGHTS, ARC_WEIGHTS)] * 2
)


def gaussian(*points):
    return np.exp(-sum(np.sum((a - b) ** 2, axis=-1) for a, b in itertools.combinations(points, 2)))


def sine_series(terms):
    frequencies = np.pi * (np.arange(terms) + 0.5)

    def series(*points):
        sines = [np.sqrt(2) * np.sin(x * frequencies) for x in points]
        return reduce(np.multiply, sines) @ frequencies**-2

    return series, frequencies


def gauss_rule(domain, counts):
    """Parameters and weights of a Gauss rule between the knots."""
    lines = []
    for knots, count in zip(domain.knots, counts):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        breaks = np.unique(knots)
        halves = np.diff(breaks)[:, None] / 2
        lines.append(
            [(breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()]
        )
    parameters = np.array(list(itertools.product(*(nodes for nodes, _ in lines))))
    return parameters, reduce(np.kron, (weights for _, weights in lines))


def assert_within_the_paper(expansion, errors, factors):
    reduced = expansion.reduce_within(*errors)
    sampled = [reduced.error(gaussian, order, samples=10_000) for order in (2, 3)]
    assert reduced.count == factors
    assert np.less(sampled, errors).all()
    assert sampled == pytest.approx(reduced.lost, rel=0.06)


def test_nurbs_maps_are_exact():
    parameters = np.vstack([np.random.default_rng(0).random((50, 3)), np.eye(3)])
    assert np.allclose(np.linalg.norm(SHELL(parameters), axis=1), 1 + 0.2 * parameters[:, 0])
    x, y, z = SADDLE(parameters[:, :2]).T
    assert np.allclose([y + 0.5, x + 0.5, z], [*parameters.T[:2], 0.5 - 2 * x * y])
    assert np.allclose(ELBOW([0.15, 0.65, 1]), [[0.5, 0], [1, 0.5], [1, 1]])


def test_example_one_has_rank_80_and_its_closed_form_eigenpairs():
    series, frequencies = sine_series(80)
    covariance = cumulant_train(series, LINE, tolerance=1e-11)
    assert covariance.ranks == (80,)
    assert covariance.error < 1e-11
    expansion, x = expand(covariance), np.linspace(0, 1, 50)
    assert expansion.eigenvalues == pytest.approx(frequencies**-2, rel=1e-8)
    truth = np.sqrt(2) * np.sin(np.outer(x, frequencies))
    assert np.allclose(np.abs(expansion.modes(x)), np.abs(truth), atol=1e-6)


def test_a_short_example_one_reduces_to_five_factors():
    series, frequencies = sine_series(12)
    expansion = expand(*(cumulant_train(series, LINE, k, tolerance=1e-10) for k in (2, 3)))
    truth = np.zeros((12, 12, 12))
    np.fill_diagonal(truth, frequencies**-2)
    assert np.allclose(np.abs(expansion.third_cumulant.full()), truth, atol=1e-9)
    reduced = expansion.reduce()
    assert reduced.count == 5
    best = np.sqrt(np.sum(frequencies[5:] ** -4) / np.sum(frequencies**-4))
    assert reduced.lost == pytest.approx((best, best), rel=1e-6)
    assert expansion.reduce_within(1.01 * best, 1.01 * best).count == 5
    assert expansion.reduce_within(1.01 * best, 0.99 * best).count == 6
    assert expansion.reduce_within(1e-9, 1e-9).count == 12
    for order in (2, 3):
        assert reduced.error(series, order, samples=10_000) == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize(
    ("domain", "counts"), [(ELBOW, [20]), (SADDLE, [14, 14]), (SHELL, [4, 12, 12])]
)
def test_modes_match_a_dense_eigensolver(domain, counts):
    covariance = cumulant_train(gaussian, domain, tolerance=1e-7)
    expansion = expand(covariance)
    assert max(covariance.error, expansion.error(gaussian, 2)) < 1e-7
    parameters, weights = gauss_rule(domain, counts)
    points, roots = domain(parameters), np.sqrt(weights)[:, None]
    matrix = roots * gaussian(points[:, None], points) * roots.T
    values = np.linalg.eigvalsh(matrix)[::-1][:8]
    assert expansion.eigenvalues[:8] == pytest.approx(values, abs=1e-7)
    vectors = roots * expansion.modes(parameters)[:, :8]
    assert np.allclose(vectors.T @ vectors, np.eye(8), atol=1e-5)
    assert np.allclose(matrix @ vectors, vectors * values, atol=1e-7)


def test_example_two_has_the_third_cumulants_of_dense_quadrature():
    expansion = expand(*(cumulant_train(gaussian, SADDLE, k, tolerance=1e-5) for k in (2, 3)))
    reduced = expansion.reduce()
    assert reduced.count == 11
    parameters, weights = gauss_rule(SADDLE, [9, 9])
    x, modes = SADDLE(parameters), weights[:, None] * reduced.modes(parameters)
    cumulant = gaussian(x[:, None, None], x[:, None], x)
    truth = np.einsum("abc,ai,bj,ck->ijk", cumulant, modes, modes, modes, optimize=True)
    assert np.allclose(reduced.third_cumulant.full(), truth, atol=3e-6)
    assert np.allclose(reduced.covariance, modes.T @ gaussian(x[:, None], x) @ modes, atol=5e-6)
    assert_within_the_paper(expansion, (1.0847e-2, 3.9148e-3), factors=12)


def test_example_three_reduces_to_seventeen_factors():
    third = cumulant_train(gaussian, SHELL, 3, tolerance=8.817e-4)
    expansion = expand(cumulant_train(gaussian, SHELL, tolerance=3.3731e-6), third)
    assert third.error < 8.817e-4
    assert expansion.reduce().count == 17
    assert_within_the_paper(expansion, (1.3170e-2, 6.5547e-3), factors=15)


def test_a_rough_function_states_the_error_it_reached():
    feedback = Feedback()
    train = cumulant_train(
        lambda a, b: np.exp(-np.abs(a - b)[:, 0]),
        LINE,
        tolerance=2e-3,
        max_rank=6,
        feedback=feedback,
    )
    a, b = np.random.default_rng(5).random((2, 2000))
    truth = np.exp(-np.abs(a - b))
    measured = np.linalg.norm(train(a, b) - truth) / np.linalg.norm(truth)
    assert train.error == pytest.approx(measured, rel=0.3)
    assert "too rough" in feedback.warnings[-1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Nurbs([[0, 1]], [[0], [1]]), "knots"),
        (lambda: Nurbs([[0, 0, 2, 2]], [[0], [1]]), "from 0 to 1"),
        (lambda: Nurbs([LINEAR], [0, 1]), "axis"),
        (lambda: Nurbs([LINEAR], [[0], [1]], [1, 0]), "weight"),
        (lambda: LINE([1.5]), "between 0 and 1"),
        (lambda: cumulant_train(gaussian, LINE, 4), "order"),
        (lambda: cumulant_train(lambda a, b: a * b, LINE), "one per point"),
        (lambda: cumulant_train(gaussian, LINE)([0.5]), "2 arrays"),
        (lambda: expand(cumulant_train(gaussian, LINE, 3)), "order 2"),
        (lambda: expand(cumulant_train(gaussian, LINE)).reduce(), "no third cumulant"),
        (lambda: expand(cumulant_train(gaussian, LINE)).reduce_within(0, 0.1), "between 0 and 1"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(KrigingError, match=cause):
        call()
