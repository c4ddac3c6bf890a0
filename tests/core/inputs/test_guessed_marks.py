"""The data decide whose marks a column holds, and whether they are those of non-detects at all."""

import numpy as np
import pytest

from ttkriging.core._errors import KrigingError

RNG = np.random.default_rng(4)
TRUE = RNG.lognormal(size=50).round(2)
LOW, HIGH, ANY = TRUE < 0.5, TRUE > 2, RNG.random(50) < 0.3
CLIPPED = TRUE.clip(min=0.5)
# A second analyte is low where the first is, as they often are.
RELATED = (40 + 9 * np.log(TRUE) + RNG.normal(0, 1, 50)).round(2)
DILUTION = RNG.integers(1, 3, 50)
EMPTY = np.where(LOW, "", TRUE.astype(str))


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(range(50), range(50), *columns))
    return "\n".join([f"x,y,{header}", *(",".join(map(str, row)) for row in rows)])


def marks(where, mark="U", other=""):
    return np.where(where, mark, other)


@pytest.mark.parametrize("mark", ["U", "<"])
@pytest.mark.parametrize("cells", [CLIPPED, EMPTY])
@pytest.mark.parametrize(
    "header",
    [
        "z,flag,LOD,w",
        "w,flag,z,LOD",
        "z,w,flag,LOD",
        "flag,w,z,LOD",
        "w,z,unit,dilution,flag,LOD",
        "z,dilution,flag,LOD,w,dilution,Q",
    ],
)
def test_marks_go_to_the_column_that_has_limits_there(read, feedback, header, cells, mark):
    columns = {"z": cells, "w": RELATED, "flag": marks(LOW, mark), "dilution": DILUTION}
    columns.update(unit="mg/l", LOD=0.5, Q="")
    text = table(header, *map(columns.get, header.split(",")))
    samples = read(text)
    assert samples.values.tolist() == CLIPPED.tolist()
    assert (samples.censoring == -1).tolist() == LOW.tolist()
    assert read(text, "w").censoring is None
    assert not feedback.warnings


def test_marks_of_high_values(read):
    text = table("z,flag,w", TRUE.clip(max=2), marks(HIGH, ">"), RELATED)
    assert read(text).censoring.tolist() == HIGH.tolist()
    assert read(text, "w").censoring is None


def test_repeated_columns_of_marks(read):
    other = np.where(ANY, 1, RELATED)
    columns = CLIPPED, DILUTION, marks(LOW), other, DILUTION, marks(ANY)
    text = table("z,dilution,Q,w,dilution,Q", *columns)
    assert (read(text).censoring == -1).tolist() == LOW.tolist()
    assert (read(text, "w").censoring == -1).tolist() == ANY.tolist()


@pytest.mark.parametrize("field", ["z", "w"])
def test_an_unclear_owner_is_warned_of_with_remedies_that_work(read, feedback, field):
    columns = CLIPPED, np.where(LOW, 20, RELATED), marks(LOW)
    text = table("z,w,flag", *columns)
    assert (read(text, field).censoring is None) == (field == "z")
    (warning,) = feedback.warnings
    assert "'flag' could be those of 'z', 'w'" in warning
    assert f"'{field}_flag'" in warning
    assert read(table(f"z,w,{field}_flag", *columns), field).censoring.any()
    assert read(text, field, qualifier_field="flag", marked_field=field).censoring.any()
    assert read(text, field, qualifier_field="none").censoring is None
    assert feedback.warnings == [warning]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("flag", marks(ANY)),
        ("z_flag", marks(ANY, "U", "G")),
        ("flag", marks(LOW, "U", "G")),
        ("flag", marks(LOW, ">")),
        ("flag", marks(np.arange(50) % 10 > 0)),
    ],
)
def test_marks_on_ordinary_values_are_used_only_on_demand(read, feedback, name, flags):
    text = table(f"z,{name}", RELATED, flags)
    samples = read(text)
    assert (samples.values.tolist(), samples.censoring) == (RELATED.tolist(), None)
    (warning,) = feedback.warnings
    assert f"set QUALIFIER_FIELD to '{name}'" in warning
    assert read(text, qualifier_field="none").censoring is None
    assert feedback.warnings == [warning]
    assert read(text, qualifier_field=name).censoring.any()


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        (np.where(LOW, RNG.uniform(0.4, 0.6, 50).round(3), TRUE), marks(LOW)),  # by dry weight
        (np.where(ANY, 0.5 * DILUTION, TRUE), marks(ANY, "U", "J")),
        (CLIPPED, marks(LOW, "U", "V")),
    ],
)
def test_limits_may_vary_and_lie_above_some_measurements(read, values, flags):
    assert (read(table("z,flag", values, flags)).censoring == -1).tolist() == [*(flags == "U")]


def test_letters_on_low_values_with_no_ties_are_used_with_a_warning(read, feedback):
    text = table("z,flag", RELATED, marks(LOW))
    assert read(text, qualifier_field="flag").censoring.any()
    assert not feedback.warnings
    assert read(text).censoring.any()
    assert "if they are measurements, to none" in feedback.warnings[0]


def test_signs_named_after_their_field_are_no_guess(read, feedback):
    assert read(table("z,z_flag", RELATED, marks(ANY, "<"))).censoring.any()
    assert "do not look like limits" in feedback.warnings[0]


@pytest.mark.parametrize(("name", "limits"), [("LOD", np.full(50, 500)), ("RL", RELATED)])
@pytest.mark.parametrize("bare", [False, True])
def test_limits_that_are_not_low_are_used_only_on_demand(read, feedback, name, limits, bare):
    columns = (np.where(LOW, "ND", EMPTY), "") if bare else (EMPTY, marks(LOW))
    text = table(f"z,flag,{name}", *columns, limits)
    with pytest.raises(KrigingError, match=f"'{name}'.*set LIMIT_FIELD.*NODATA"):
        read(text)
    assert len(read(text, nodata="ND;U")) == np.count_nonzero(~LOW)
    assert read(text, limit_field=name).values.tolist() == np.where(LOW, limits, TRUE).tolist()
    assert "do not look like limits" in feedback.warnings[-1]


def test_marked_values_keep_their_own_limits_beside_unsuitable_ones(read, feedback):
    text = table("z,flag,LOD", CLIPPED, marks(LOW), 500)
    assert read(text, limit_field="none").values.tolist() == CLIPPED.tolist()
    assert not feedback.warnings
    assert read(text).values.tolist() == CLIPPED.tolist()
    assert "set LIMIT_FIELD" in feedback.warnings[0]


@pytest.mark.parametrize(("unit", "warned"), [("mg/kg", True), ("µg/kg dry", False)])
def test_headers_with_different_units(read, feedback, unit, warned):
    read(table(f"z (ug/kg),flag,LOD ({unit})", EMPTY, marks(LOW), 0.0005), "z (ug/kg)")
    assert ("limits in 'mg/kg'" in " ".join(feedback.warnings)) == warned
