"""Imports point one way only, down this list."""

import ast
import collections
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest

from tests.children import PACKAGE

LAYERS = [
    "legacy",
    "cli",
    "interchange",
    "diskcache",
    "django",
    "memoize",
    "queue",
    "api",
    "sharing",
    "compaction",
    "upkeep",
    "search",
    "engine",
    "fields",
    "index",
    "codec",
    "storage",
    "system",
    "primitives",
    "errors",
    "hints",
]

# So that users find a feature on the table.
UPWARD = {"dststore.api.table": {"memoize", "queue"}, "dststore.__init__": {"queue"}}


def layer_of(module):
    part = [*module.split("."), ""][1]
    if part in LAYERS:
        return part
    assert not part or not (PACKAGE / part).is_dir(), f"{part} is in no layer"
    return "cli" if part == "__main__" else "api"


def imported_names(source, package, is_cython):
    """Every dotted name that the source imports, inside functions too."""
    if is_cython:
        statements = re.findall(r"^ *((?:from \S+ +)?c?import (?:\([^)]*\)|.*))", source, re.M)
        source = "\n".join(statements).replace("cimport ", "import ")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def upward_imports(module, source, is_cython):
    allowed = LAYERS[LAYERS.index(layer_of(module)) :]
    return [
        name
        for name in imported_names(source, module.rpartition(".")[0], is_cython)
        if name.split(".")[0] == "dststore" and layer_of(name) not in allowed
    ]


def test_each_layer_is_a_folder_with_a_folder_of_tests():
    top = {path.name.removesuffix(".py") for path in PACKAGE.iterdir()} - {"__pycache__"}
    assert top == {"__init__", "__main__", "py.typed", *LAYERS}
    assert [name for name in LAYERS[:-2] if not (Path(__file__).parent / name).is_dir()] == []


def modules():
    """The name, path and text of each source file."""
    for path in sorted(PACKAGE.rglob("*")):
        if path.suffix in (".py", ".pxd", ".pyx", ".pxi"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            yield name, path, path.read_text("utf-8")


def test_imports_point_down():
    faults, layers = {}, set()
    for module, path, source in modules():
        layers.add(layer_of(module))
        if names := upward_imports(module, source, path.suffix != ".py"):
            faults[module] = {name.split(".")[1] for name in names}
    assert faults == UPWARD
    assert layers == set(LAYERS)


def test_no_folder_has_a_circle_of_imports():
    known, graph = {name for name, _, _ in modules()}, collections.defaultdict(set)
    for module, path, source in modules():
        package = module.rpartition(".")[0]
        for name in imported_names(source, package, path.suffix != ".py"):
            target = name if name in known else name.rpartition(".")[0]
            if target in known and target != module and layer_of(target) == layer_of(module):
                graph[module].add(target)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_files_and_folders_stay_small():
    assert [name for name, _, source in modules() if source.count("\n") >= 400] == []
    folders = collections.Counter(path.parent.name for path in PACKAGE.rglob("*.py"))
    assert [name for name, count in folders.items() if count >= 16] == []


@pytest.mark.parametrize(
    ("source", "is_cython"),
    [
        ("import dststore", False),
        ("from dststore import Store", False),
        ("from dststore import engine", False),
        ("from ..engine import view", False),
        ("def late():\n    import os, dststore.upkeep.check", False),
        ("from dststore.engine.view cimport (\n    View,\n)\ncdef class Tree: pass", True),
        ("cimport dststore.api.table", True),
        ("cdef late():\n    from dststore.cli import main", True),
    ],
)
def test_every_spelling_of_an_upward_import_is_caught(source, is_cython):
    assert len(upward_imports("dststore.index.tree", source, is_cython)) == 1
