"""Clustering against the known optimum, and patches without GDAL's help."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from ttkriging.core import Feedback
from ttkriging.core.zones import advised_count, clean_outlines, cluster, merge_small_patches


def test_normal_values_are_cut_as_the_best_quantiser_cuts_them():
    values = 50 + 4 * np.random.RandomState(0).normal(size=(60_000, 1))
    found = cluster(values, range(1, 6), Feedback())
    assert found[1].explained == pytest.approx(2 / np.pi, abs=0.01)
    assert found[2].centres.ravel() == pytest.approx(50 + 4 * np.array([-1.224, 0, 1.224]), abs=0.2)
    assert advised_count(found) == 3


@pytest.mark.parametrize("groups", [2, 4, 6])
@pytest.mark.parametrize("maps", [1, 2])
def test_the_advice_is_the_number_of_distinct_groups(groups, maps):
    random = np.random.RandomState(groups)
    centres = np.column_stack([np.arange(groups), random.permutation(groups)])[:, :maps]
    values = np.repeat(centres, 100, axis=0) + random.normal(0, 0.08, (100 * groups, maps))
    assert advised_count(cluster(values, range(1, 9), Feedback())) == groups


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(0, 80), st.floats(0, 0.5))
def test_only_islands_stay_small_and_large_patches_stay(seed, least, gaps):
    random = np.random.RandomState(seed)
    zones = random.randint(1, 4, (12, 15)) * (random.rand(12, 15) > gaps)
    merged = merge_small_patches(zones, least, lambda cells, _: cells, Feedback())
    assert ((merged > 0) == (zones > 0)).all()
    for zone in (1, 2, 3):
        after, count = ndimage.label(merged == zone)
        for patch in (after == number for number in range(1, count + 1)):
            assert patch.sum() >= least or not merged[ndimage.binary_dilation(patch) & ~patch].any()
        before = ndimage.label(zones == zone)[0]
        assert (merged[(before > 0) & (np.bincount(before.ravel())[before] >= least)] == zone).all()


def test_a_ring_that_touches_itself_becomes_a_shell_and_a_hole():
    ring = [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (2, 2), (2, 3), (0, 3), (0, 0)]
    ((_, (shell, hole)),) = clean_outlines([(1, [np.array(ring)])], (3, 3), Feedback())
    assert set(map(tuple, hole.tolist())) == {(1, 1), (1, 2), (2, 2), (2, 1)}
    assert len(shell) == 7 and (shell[0] == shell[-1]).all()


def test_neighbours_share_the_vertex_where_three_meet():
    def box(left, top, right, bottom):
        return [np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])]

    boxes = [(1, box(0, 0, 4, 1)), (2, box(0, 1, 2, 2)), (3, box(2, 1, 4, 2))]
    assert [2, 1] in clean_outlines(boxes, (2, 4), Feedback())[0][1][0].tolist()
