"""The harness reports what happened to a process, and no more than it knows."""

import numpy as np
import pytest

from harness import Run, cached, measure, python_command, ratio_text, time_text


def test_peak_memory_is_that_of_the_process_and_not_of_its_parent():
    ballast = np.ones(20_000_000)
    run = measure(python_command("-c", "x = b'x' * 50_000_000; print(len(x))"))
    assert run.stdout == "50000000\n"
    assert 50e6 < run.peak_bytes < 100e6 < ballast.nbytes


def test_a_stopped_peer_gives_a_bound():
    run = measure(["sleep", "60"], limit=0.1)
    assert time_text(run) == "over 0.1 s"
    assert ratio_text(run, Run("finished", 0.015)) == "over 6.6x"


@pytest.mark.parametrize(
    ("code", "outcome"), [("bytes(2**50)", "out of memory"), ("raise SystemExit(3)", "failed")]
)
def test_a_failed_peer_gives_no_ratio(code, outcome):
    run = measure(python_command("-c", code), limit=60)
    assert time_text(run) == outcome
    assert ratio_text(run, Run("finished", 1.0)) == "-"
    with pytest.raises(RuntimeError, match=outcome):
        run.require()


def test_an_interrupted_input_is_not_cached(monkeypatch, tmp_path):
    def interrupted(path):
        path.write_text("half")
        raise OSError

    monkeypatch.setattr("harness._files.CACHE", tmp_path)
    with pytest.raises(OSError):
        cached("input.txt", interrupted)
    assert cached("input.txt", lambda path: path.write_text("whole")).read_text() == "whole"
    assert cached("input.txt", interrupted).read_text() == "whole"
