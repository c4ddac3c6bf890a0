"""The bundled synthetic survey is what its script makes."""

import runpy

from support.commands import ROOT, SAMPLE, SAMPLE_FIELD


def test_script_reproduces_the_bundled_files(tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "make_sample.py"))["main"](tmp_path)
    for bundled in (SAMPLE, SAMPLE_FIELD, SAMPLE.with_name("lab_sheet_synthetic.csv")):
        assert (tmp_path / bundled.name).read_text() == bundled.read_text()
