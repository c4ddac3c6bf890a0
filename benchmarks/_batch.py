"""Runs many jobs in few processes, as the steps of Processing models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

from harness import measure, qgis_command, scratch

_STATIC_VALUE = 2  # of QgsProcessingModelChildParameterSource
_STEPS = 20  # in one model: each step of a much longer one takes seconds


def run_batch(algorithm: str, jobs: Sequence[Mapping[str, object]]) -> None:
    """Runs the algorithm with each set of parameters, which has an OUTPUT."""
    for start in range(0, len(jobs), _STEPS):
        _run_model(algorithm, jobs[start : start + _STEPS])


def _run_model(algorithm: str, jobs: Sequence[Mapping[str, object]]) -> None:
    children = {f"job{n}": _child(f"job{n}", algorithm, job) for n, job in enumerate(jobs)}
    model = _option({"model_name": "batch", "children": children})
    outputs = {f"job{n}:out{n}": job["OUTPUT"] for n, job in enumerate(jobs)}
    with scratch() as folder:
        ElementTree.ElementTree(model).write(folder / "batch.model3")
        command = qgis_command(algorithm, **outputs)
        command[command.index("run") + 1] = str(folder / "batch.model3")
        measure(command).require()


def _child(name: str, algorithm: str, job: Mapping[str, object]) -> dict[str, object]:
    given = {
        key: [{"source": _STATIC_VALUE, "static_value": str(value)}]
        for key, value in job.items()
        if key != "OUTPUT"
    }
    output = name.replace("job", "out")
    return {
        "id": name,
        "alg_id": f"ttkriging:{algorithm}",
        "active": True,
        "params": given,
        "outputs": {output: {"child_id": name, "name": output, "output_name": "OUTPUT"}},
    }


def _option(value: object, **name: str) -> ElementTree.Element:
    """A value in QGIS's XML."""
    kind = {dict: "Map", list: "List", str: "QString", int: "int", bool: "bool"}[type(value)]
    element = ElementTree.Element("Option", type=kind, **name)
    if isinstance(value, dict):
        element.extend(_option(item, name=key) for key, item in value.items())
    elif isinstance(value, list):
        element.extend(map(_option, value))
    else:
        element.set("value", str(value).lower() if isinstance(value, bool) else str(value))
    return element
