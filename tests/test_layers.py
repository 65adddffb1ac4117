"""Imports point one way only, down this list."""

import ast
import importlib.util
import re
from pathlib import Path

import pytest

from tests.children import PACKAGE

LAYERS = [
    "legacy",
    "cli",
    "interchange",
    "memoize",
    "api",
    "sharing",
    "compaction",
    "upkeep",
    "engine",
    "index",
    "codec",
    "storage",
    "system",
    "primitives",
    "errors",
]

# So that users find a feature on the table.
UPWARD = ["dststore.memoize.protocols.Memoized", "dststore.memoize.decorator"]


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
    top = {path.name for path in PACKAGE.iterdir()} - {"__pycache__"}
    assert top == {"__init__.py", "__main__.py", "errors.py", "py.typed", *LAYERS[:-1]}
    assert [name for name in LAYERS[:-1] if not (Path(__file__).parent / name).is_dir()] == []


def test_imports_point_down():
    faults, layers = {}, set()
    for path in PACKAGE.rglob("*"):
        if path.suffix in (".py", ".pxd", ".pyx"):
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            layers.add(layer_of(module))
            if names := upward_imports(module, path.read_text("utf-8"), path.suffix != ".py"):
                faults[str(path)] = names
    assert faults == {str(PACKAGE / "api/table.py"): UPWARD}
    assert layers == set(LAYERS)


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
