"""Columns that mark non-detects, as laboratories and agencies name and fill them."""

import pytest

from ttkriging.core._errors import KrigingError


def table(header, *rows):
    return "\n".join([f"x,y,{header}", *(f"{i},{i},{row}" for i, row in enumerate(rows))])


@pytest.mark.parametrize(
    ("header", "censored", "measured"),
    [
        ("z,qualifier", "0.5,U", "2,J"),
        ("z,Lab Qual", "0.5,UJ", "2,"),
        ("Z,RESULTDETECTIONCONDITIONTEXT,DETECTIONLIMIT", ",NOT DETECTED,0.5", "2,,0.5"),
        ("zqual,w,z,wqual", "U,1,0.5,", ",1,2,U"),
        ("z,Q", "0.5,U*", "2,="),
        ("z,comment", "0.5,below detection limit", "2,"),
        ("z,Flag,LOD", "0.25,<LOD,0.5", "2,,0.5"),
        ("z,flag,MDL", "0.5,ND,0.1", "2,,0.1"),
        ("z,MDL,PQL,flag", ",0.1,0.5,<LOQ", "2,0.1,0.5,"),
        ("z,MDL,PQL,flag", ",0.5,0.9,non-detect", "2,0.5,0.9,"),
        ("z,Detection limit (mg/kg)", "ND,0.5", "2,0.5"),
        ("z,NWG", "n.n.,<0.5", "2,"),
        ("z,detect_flag", "0.5,N", "2,Y"),
        ("z,D_z", "0.5,0", "2,1"),
        ("z,zCen", "0.5,TRUE", "2,FALSE"),
        ("depth,z,unit,qualifier", "1,0.5,mg/l,U", "2,2,mg/l,"),
        ("w,Q,z,Q", "1,,0.5,U", "1,U,2,"),
        ("z,Q,w,Q", "0.5,U,1,", "2,,1,U"),
        ("flag,w,flag,z", ",1,<,0.5", "<,1,,2"),
        ("z,w,w_qual,z_qual,w_RL,z_RL", ",1,,U,9,0.5", "2,,U,,9,0.5"),
        ("z,gps_flag,z_flag", "0.5,,U", "2,U,"),
    ],
)
def test_usual_names_and_marks(read, header, censored, measured):
    samples = read(table(header, censored, measured))
    assert (samples.values.tolist(), samples.censoring.tolist()) == ([0.5, 2], [-1, 0])


def test_the_water_quality_portal(read):
    limit = "DetectionQuantitationLimitMeasure"
    header = (
        "ResultDetectionConditionText,ResultMeasureValue,MeasureQualifierCode,PrecisionValue,"
        f"DetectionQuantitationLimitTypeName,{limit}/MeasureValue,{limit}/MeasureUnitCode"
    )
    rows = (
        "Not Detected,,,,Method Detection Level,0.5,mg/l",
        ",2,,0.1,,,",
        ",0.7,U,,,,",
        "Present Above Quantification Limit,,,,Upper Quantitation Limit,30,mg/l",
    )
    samples = read(table(header, *rows), field="ResultMeasureValue")
    assert samples.values.tolist() == [0.5, 2, 0.7, 30]
    assert samples.censoring.tolist() == [-1, 0, -1, 1]


@pytest.mark.parametrize(
    "header", ["z,Nd,RL", "z,Q,limit", "z,flag,LOD", "z,w_flag,w", "z,detector,quality"]
)
def test_other_columns_mark_nothing(read, header):
    samples = read(table(header, "0.5,0,3", "2,1.5,3", "1,1,3"))
    assert (samples.values.tolist(), samples.censoring) == ([0.5, 2, 1], None)


def test_a_mark_without_a_limit_is_refused_with_remedies_that_work(read):
    text = table("z,flag,floor", ",ND,0.5", "2,,0.5")
    with pytest.raises(KrigingError, match=r"row 2: 'flag' marks.*LIMIT_FIELD.*NODATA"):
        read(text)
    assert read(text, limit_field="floor").values.tolist() == [0.5, 2]
    assert read(text, nodata="ND").values.tolist() == [2]
    with pytest.raises(KrigingError, match="row 2: the marked value is a limit"):
        read(text, limit_field="floor", censored="refuse")


def test_limits_alone_and_unknown_marks(read, feedback):
    samples = read(table("z,floor", "0,0.5", "2,0.5"), limit_field="floor")
    assert (samples.values.tolist(), samples.censoring.tolist()) == ([0.5, 2], [-1, 0])
    assert read(table("z,qualifier", "1,U", "2,R")).censoring.tolist() == [-1, 0]
    assert "count as measured: 'R'" in feedback.warnings[0]


def test_empty_cells_beside_a_limit_are_not_skipped_in_silence(read, feedback):
    assert len(read(table("z,LOD", ",0.5", "2,0.5"))) == 1
    assert "a limit in 'LOD' but no value in 'z'" in feedback.warnings[0]


@pytest.mark.parametrize("unit", ["MG/L", "ug/l"])
def test_limits_in_another_unit_are_named(read, feedback, unit):
    read(table("z,result_unit,limit,limit_unit", f"ND,,0.5,{unit}", "2,mg/l,,"))
    assert ("limits in 'ug/l'" in " ".join(feedback.warnings)) == (unit == "ug/l")


def test_zero_is_no_limit(read):
    with pytest.raises(KrigingError, match=r"row 2: 'Q' marks.*no limit is given"):
        read(table("z,Q", "0,U", "2,"))
    with pytest.raises(KrigingError, match="no limit is given"):
        read(table("z,Q,LOD", "0,U,0", "2,,0"))
    assert read(table("z,Q,LOD", "0,U,0.5", "2,,0.5")).values.tolist() == [0.5, 2]
    assert read(table("z,Q", "0,U", "2,"), qualifier_field="none").censoring is None
    assert read(table("z", "<0", "2")).censoring.tolist() == [-1, 0]
