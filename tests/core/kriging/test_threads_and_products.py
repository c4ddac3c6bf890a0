import itertools
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core import Cancelled, Feedback
from ttkriging.core._blas import _controls, single_threaded_blas
from ttkriging.core._threads import checkpoint, once, thread_map
from ttkriging.core.linalg._products import _scipy_product, invert_lower


def test_thread_map_is_ordered_lazy_and_nests():
    sums = thread_map(lambda n: sum(thread_map(abs, range(n))), itertools.count())
    assert list(itertools.islice(sums, 6)) == [0, 0, 1, 3, 6, 10]
    sums.close()


def test_cancel_ends_the_running_tasks():
    started, before = threading.Event(), threading.active_count()

    def endless(_):
        started.set()
        while True:
            checkpoint()

    with pytest.raises(Cancelled):
        list(thread_map(endless, range(9), Feedback(cancelled=started.is_set)))
    assert threading.active_count() <= before


def test_once_runs_for_the_first_caller_only():
    def slow():
        runs.append(1)
        time.sleep(0.2)
        return object()

    runs, call = [], once(slow, Feedback())
    assert len(set(thread_map(lambda _: call(), range(4)))) == len(runs) == 1


def test_waiting_for_once_can_be_cancelled():
    inside, done = threading.Event(), threading.Event()
    call = once(lambda: (inside.set(), done.wait()), Feedback(cancelled=lambda: True))
    first = threading.Thread(target=call, daemon=True)
    first.start()
    inside.wait()
    with pytest.raises(Cancelled):
        call()
    done.set()
    first.join()


def test_blas_threads_come_back_after_the_last_user():
    if not _controls():
        pytest.skip("this BLAS is not OpenBLAS")
    (get, put), *_ = _controls()
    original, users = get(), [single_threaded_blas(), single_threaded_blas()]
    put(2)
    counts = []
    for user in users:
        user.__enter__()
    for user in users:  # not nested: the first to come is the first to leave
        user.__exit__(None, None, None)
        counts.append(get())
    put(original)
    assert counts == [1, 2]


@given(
    st.sampled_from([(3, 4, 5), (1, 9, 1), (150, 160, 170)]),
    st.sampled_from([((), ()), ((2,), ()), ((), (2,)), ((2, 1), (3,))]),
    st.tuples(*[st.sampled_from(["rows", "columns", "strided"])] * 2),
    st.tuples(*[st.sampled_from([np.float32, np.float64])] * 2),
)
def test_scipy_products_are_numpys(sizes, stacks, layouts, types):
    rng, factors = np.random.default_rng(0), []
    for shape, stack, layout, kind in zip((sizes[:2], sizes[1:]), stacks, layouts, types):
        array = rng.normal(size=(*stack, *shape)).astype(kind)
        if layout == "columns":
            array = array.swapaxes(-1, -2).copy().swapaxes(-1, -2)
        factors.append(np.repeat(array, 2, axis=-1)[..., ::2] if layout == "strided" else array)
    found, truth = _scipy_product(*factors), factors[0] @ factors[1]
    assert found.dtype == truth.dtype
    np.testing.assert_allclose(found, truth, atol=1e-4)


@pytest.mark.parametrize("size", [1, 10, 11, 48, 73])
def test_stacks_of_triangular_inverses(size):
    lower = np.tril(np.random.default_rng(size).normal(size=(3, size, size))) + 9 * np.eye(size)
    np.testing.assert_allclose(invert_lower(lower), np.linalg.inv(lower), atol=1e-12)
