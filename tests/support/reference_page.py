"""Writes docs/reference/algorithms.md from the provider.

Run `UPDATE_REFERENCE=1 scripts/test` after changing a declaration.
"""

import html

from qgis.core import QgsProcessingParameterDefinition

Flag = QgsProcessingParameterDefinition.Flag

HEAD = """\
# Algorithms

<!-- Generated from the Processing provider. Update it with: UPDATE_REFERENCE=1 scripts/test -->

Every algorithm runs from the Processing toolbox, the model builder, `qgis_process` and
[Python](../guide/python.md). Names in **bold** are required. Those in *italics* are under
"Advanced Parameters" in the dialog. Choices are given by name, as in `MODEL=exponential`.
"""

TYPES = {
    "source": "layer",
    "sink": "layer",
    "multilayer": "rasters",
    "rasterDestination": "raster",
    "fileDestination": "file",
    "folderDestination": "folder",
    "string": "text",
    "crs": "CRS",
}


def row(parameter):
    name = f"`{parameter.name()}`"
    default = parameter.defaultValue()
    if not parameter.flags() & Flag.FlagOptional and default is None:
        name = f"**{name}**"
    elif parameter.flags() & Flag.FlagAdvanced:
        name = f"*{name}*"
    kind = TYPES.get(parameter.type(), parameter.type())
    if kind == "enum":
        kind = ", ".join(f"`{option}`" for option in parameter.options())
    if default is not None:
        kind += f"; default `{default}`"
    return cells(name, parameter.description(), kind, html.unescape(parameter.help()))


def cells(*texts):
    return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |"


def table(rows, first="Parameter"):
    return [cells(first, "Label", "Type", "Meaning"), "|---|---|---|---|", *rows, ""]


def inputs(algorithm):
    return {p.name(): row(p) for p in algorithm.parameterDefinitions() if not p.isDestination()}


def reference_page(algorithms):
    every = [line for algorithm in algorithms for line in inputs(algorithm).values()]
    shared = {}
    for algorithm in algorithms:
        for name, line in inputs(algorithm).items():
            if every.count(line) > 1:
                shared.setdefault(name, line)
    lines = [HEAD, "| Id | Name | Group |", "|---|---|---|"]
    lines += [cells(f"[`{a.id()}`](#{a.name()})", a.displayName(), a.group()) for a in algorithms]
    lines += ["", "## Shared parameters", "", *table(shared.values())]
    for algorithm in algorithms:
        lines += section(algorithm, shared)
    return "\n".join(lines)


def section(algorithm, shared):
    rows = inputs(algorithm)
    common = [name for name, line in rows.items() if shared.get(name) == line]
    own = [line for name, line in rows.items() if name not in common]
    outputs = algorithm.destinationParameterDefinitions()
    written = {output.name() for output in outputs}
    results = [o.name() for o in algorithm.outputDefinitions() if o.name() not in written]
    lines = [f"## {algorithm.name()}", "", html.unescape(algorithm.shortHelpString()), ""]
    if common:
        lines += [f"[Shared parameters](#shared-parameters): {listed(common)}.", ""]
    if own:
        lines += table(own)
    lines += table(map(row, outputs), "Output")
    return lines + ([f"Also returns {listed(results)}.", ""] if results else [])


def listed(names):
    return ", ".join(f"`{name}`" for name in names)
