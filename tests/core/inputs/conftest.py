"""Reads samples without a CRS library; the doors' suites test everything that needs one."""

import math

import pytest

from ttkriging.core._feedback import Feedback
from ttkriging.core.inputs import CrsInfo, Source, read_samples, read_table


class OnlyWgs84:
    def describe(self, crs):
        if not crs.startswith("EPSG:4"):
            return CrsInfo(crs, crs, False, "metre", 1.0)
        return CrsInfo("WGS 84", crs, True, "degree", math.pi / 180)


@pytest.fixture
def feedback():
    return Feedback()


@pytest.fixture
def read(tmp_path, feedback):
    """Samples from a source, a path, or the contents of a table."""

    def samples(table, field="z", sheet=None, encoding=None, **options):
        if isinstance(table, (str, bytes)):
            path = tmp_path / "table.csv"
            path.write_bytes(table if isinstance(table, bytes) else table.encode())
            table = path
        if not isinstance(table, Source):
            table = read_table(table, sheet=sheet, encoding=encoding, feedback=feedback)
        return read_samples(table, field, OnlyWgs84(), feedback=feedback, **options)

    return samples


@pytest.fixture
def column(read):
    """Samples in row order from the cells of one column, named z."""

    def samples(cells, **options):
        line = [float(row) for row in range(len(cells))]
        return read(Source({"x": line, "y": line, "v": line, "z": cells}), **options)

    return samples
