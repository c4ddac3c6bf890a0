"""What differs between builds of scipy: the sparse classes, and the width of BLAS's integers."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from ttkriging.core import _blas, _sparse

DENSE = np.array([[0.0, 2, 0], [3, 0, 4]])
ROWS, COLUMNS = np.nonzero(DENSE)


@pytest.mark.parametrize(
    "source",
    [
        DENSE,
        (DENSE[ROWS, COLUMNS], (ROWS, COLUMNS)),
        (DENSE[ROWS, COLUMNS], COLUMNS, np.r_[0, 1, 3]),
    ],
)
def test_sparse_matrices_have_narrow_indices_and_the_newer_class(source):
    matrix = _sparse.csr(source)
    assert np.array_equal(matrix.toarray(), DENSE)
    assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
    assert type(matrix).__name__ == ("csr_array" if hasattr(sparse, "eye_array") else "csr_matrix")


def test_an_index_beyond_32_bits_is_kept():
    matrix = _sparse.csr((np.ones(1), np.array([2**33]), np.array([0, 1])), (1, 2**34))
    assert matrix.indices.tolist() == [2**33]


def test_one_module_names_the_sparse_classes():
    names = re.compile(r"\b(csr|csc|coo|lil|dia|dok|bsr)_(matrix|array)\b|spmatrix")
    files = Path(_sparse.__file__).parent.rglob("*.py")
    assert [file.name for file in files if names.search(file.read_text(encoding="utf-8"))] == []


@pytest.fixture(params=[32, 64])
def width(request, monkeypatch):
    """scipy's own routines, or in their place those of numpy's wheel, which take 64 bits."""
    if request.param == 64:
        library = ctypes.CDLL(np.linalg._umath_linalg.__file__)
        if not hasattr(library, "scipy_ilaver_64_"):
            pytest.skip("This numpy shows no LAPACK with 64-bit integers.")

        def exported(name):
            return ctypes.cast(getattr(library, f"scipy_{name}_64_"), ctypes.c_void_p).value

        monkeypatch.setattr(_blas, "_exported", exported)
    caches = _blas.scipy_routine, _blas._integer_type
    for cached in caches:
        cached.cache_clear()
    yield request.param
    for cached in caches:
        cached.cache_clear()


def test_routines_get_integers_of_their_own_width(width):
    assert 8 * ctypes.sizeof(_blas._integer_type()) >= width
    a = np.random.default_rng(0).normal(size=(3, 5, 7))
    squares = np.empty((3, 5, 5)).transpose(0, 2, 1)
    _blas.released_gemm(a, a, squares, 0, 1)
    expected = a @ a.transpose(0, 2, 1)
    assert np.allclose(squares, expected)
    assert not _blas.released_triangle("potrf", b"L", squares)
    assert np.allclose(np.tril(squares), np.linalg.cholesky(expected))
    assert _blas.released_triangle("potrf", b"L", -np.ones((1, 1, 1)))
