"""Imports point one way, and go through each package's front."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from ttkriging.core.families import FAMILIES

ROOT = Path(__file__).resolve().parents[2]
# A package may import only from the rows above its own. The modules of `core` itself come first.
ROWS = [
    "linalg",
    "tensor",
    "families geometry",
    "covariance",
    "operators",
    "variance",
    "kriging",
    "prediction",
    "fitting",
    "cokriging cube",
    "model",
    "design downscaling gridded indicators lowrank modes simulation zones",
    "report",
    "inputs",
    "outputs",
    "jobs",
    "api plugin",
]
RANKS = {name: rank for rank, row in enumerate(ROWS) for name in row.split()}
TREES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("core", "api", "plugin")
    for path in sorted((ROOT / folder).rglob("*.py"))
}


def nodes(*kinds):
    for path, tree in TREES.items():
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kinds))


def imports():
    """Each name that a file imports from the project, as the parts of its dotted path."""
    for path, node in nodes(ast.ImportFrom):
        if node.level:
            module = (*path.parts[: -node.level], *(node.module or "").split("."))
            yield from ((path, (*filter(None, module), alias.name)) for alias in node.names)


def package(parts):
    """The package of a dotted path or a folder; None for `core` itself."""
    name = parts[0] if parts[0] != "core" else parts[1] if len(parts) > 1 else None
    return name if name in RANKS else None


def test_every_package_has_its_row():
    assert {path.parts[1] for path in TREES if path.match("core/*/__init__.py")} <= set(RANKS)
    assert sum(1 for _ in imports()) > 1000


def test_imports_point_one_way():
    wrong = [
        f"{path} imports {'.'.join(target)}"
        for path, target in imports()
        if (theirs := package(target)) not in (None, mine := package(path.parent.parts))
        and RANKS[theirs] >= RANKS.get(mine, -1)
    ]
    assert not wrong, "\n".join(wrong)


def test_no_package_imports_what_is_private_to_another():
    def owner(target):
        private = [i for i, part in enumerate(target) if part.startswith("_")]
        return target[: private[0]] if private else ()

    wrong = [
        f"{path} imports {'.'.join(target)}"
        for path, target in imports()
        if path.parts[: len(owner(target))] != owner(target)
    ]
    assert not wrong, "\n".join(wrong)


def test_imports_within_the_project_are_relative():
    names = [node.module for _, node in nodes(ast.ImportFrom) if not node.level]
    names += [alias.name for _, node in nodes(ast.Import) for alias in node.names]
    assert [name for name in names if name.split(".")[0] == "ttkriging"] == []


def test_no_two_classes_of_the_core_share_a_name():
    homes = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        if path.parts[0] == "core":
            homes[node.name].append(str(path))
    wrong = [f"{name}: {paths}" for name, paths in homes.items() if len(paths) > 1]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("family", FAMILIES)
def test_only_the_families_test_for_a_family_by_name(family):
    wrong = [
        f"{path}:{node.lineno}"
        for path, node in nodes(ast.Compare)
        if "families" not in path.parts
        and any(getattr(part, "value", None) == family for part in ast.walk(node))
    ]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("name", ["jobs", "model"])
def test_no_imports_run_in_a_circle(name):
    def module(parts):
        files = (Path(*parts[:n]).with_suffix(".py") for n in (len(parts), len(parts) - 1))
        return next((file for file in files if file in TREES), Path(*parts[:-1], "__init__.py"))

    graph = defaultdict(set)
    for path, target in imports():
        if package(path.parent.parts) == package(target) == name:
            graph[path].add(module(target))
    assert len(list(TopologicalSorter(graph).static_order())) > 10


def test_a_run_loads_its_model_file_in_one_place():
    calls = [path for path, node in nodes(ast.Call) if getattr(node.func, "id", "") == "load_model"]
    assert calls == [Path("core/jobs/_reading.py")]
