"""Period means and changes by dense algebra, with each period as very many instants."""

import numpy as np

from support import dense


def instants(start, end, count=180):
    """The levels and weights of a mean: midpoint rules of two steps, with their error cancelled.

    A period's ends and the readings in it must lie on the coarser rule's edges.
    """
    if start == end:
        return [(np.array([start]), np.ones(1))] * 2
    return [
        (start + (end - start) * (np.arange(n) + 0.5) / n, np.full(n, 1 / n))
        for n in (count // 2, count)
    ]


def krige_sums(covariance, nugget, sites, values, areas, band, basis=None, count=180):
    """The estimate and variance of one band's mean over each area, which is an array of places.

    `band` lists (weight, start, end, further columns). `basis` gives the trend's terms at rows.
    """
    basis = basis or (lambda rows: np.ones((len(rows), 1)))
    moments = []
    for area in areas:
        both = []
        for rule in (0, 1):
            layers, weights = [], []
            for sign, start, end, *rest in band:
                levels, shares = instants(start, end, count)[rule]
                layers += [[level, *rest] for level in levels]
                weights += list(sign * shares / len(area))
            rows = np.hstack([np.tile(area, (len(layers), 1)), np.repeat(layers, len(area), 0)])
            weights = np.repeat(weights, len(area))
            prior = weights @ covariance(rows, rows) @ weights
            both.append(np.r_[prior, covariance(sites, rows) @ weights, weights @ basis(rows)])
        moments.append((4 * both[1] - both[0]) / 3)
    prior, cross, terms = np.split(np.transpose(moments), [1, 1 + len(sites)])
    matrix = covariance(sites, sites) + nugget * np.eye(len(sites))
    return np.array(dense.condition(matrix, cross, prior[0], values, basis(sites), terms.T)[:2])
