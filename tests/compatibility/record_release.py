"""Records a release for `test_releases.py`: python record_release.py COMMIT."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent


def write(path, entries):
    """An entry a line, so that the files stay small and can be compared."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def rounded(arrays):
    return [[float(f"{value:.7g}") for value in np.ravel(array)] for array in arrays]


def record(commit, scratch):
    command = ["git", "archive", "--prefix=ttkriging/", commit]
    archive = subprocess.check_output(command, cwd=HERE.parents[1])
    subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
    sys.path.insert(0, str(scratch))
    import release_cases as cases

    saved = HERE / "releases" / commit / "saved"
    saved.mkdir(parents=True, exist_ok=True)
    cases.save_files(saved, scratch)
    results = {name: case(scratch) for name, case in cases.RESULTS.items()}
    results |= {path.name: cases.from_file(path, scratch) for path in sorted(saved.iterdir())}
    write(saved.parent / "names.json", cases.public_names())
    write(saved.parent / "algorithms.json", cases.algorithms())
    write(saved.parent / "results.json", {name: rounded(r) for name, r in results.items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(sys.argv[1], Path(folder))
