"""A feature package uses only the public interface, as a user could have written it."""

import ast
import importlib.util

import pytest

import dststore
from tests.children import PACKAGE

# Whatever else appears in the package is taken for a feature.
CORE = {
    *("__init__", "__main__", "errors", "legacy", "cli", "interchange", "api", "sharing"),
    *("compaction", "upkeep", "search", "engine", "fields", "index"),
    *("codec", "storage", "system", "primitives"),
}
BUILDS_ON = {"diskcache": "django"}
OF_THE_STANDARD_LIBRARY = {"_fields", "_make", "_getframe", "_lru_cache_wrapper"}


def dotted_names(node, package):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        return [f"{module}.{alias.name}" for alias in node.names]
    return [ast.unparse(node)] if isinstance(node, ast.Attribute) else []


def attribute_of_another(node):
    match node:
        case ast.Attribute(value=ast.Name(id="self" | "cls")):
            return ""
        case ast.Attribute(attr=name):
            return name
        case ast.Call(
            func=ast.Name(id="getattr" | "setattr" | "hasattr"),
            args=[_, ast.Constant(value=str(name)), *_],
        ):
            return name
    return ""


def private_uses(source, feature, package):
    for node in ast.walk(ast.parse(source)):
        for name in dotted_names(node, package):
            top, *inner = name.split(".")
            if (
                top == "dststore"
                and inner
                and inner[0] not in (feature, BUILDS_ON.get(feature), *dststore.__all__)
            ):
                yield name
        name = attribute_of_another(node)
        if name.startswith("_") and not name.endswith("__") and name not in OF_THE_STANDARD_LIBRARY:
            yield name


def test_features_use_nothing_private():
    faults = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if parts[1] not in CORE:
            uses = private_uses(path.read_text("utf-8"), parts[1], ".".join(parts[:-1]))
            faults.setdefault(parts[1], []).extend(f"{path.name}: {use}" for use in uses)
    assert "memoize" in faults
    assert faults == {feature: [] for feature in faults}


@pytest.mark.parametrize(
    "source",
    [
        "from dststore.api.table import Table",
        "from dststore import errors",
        "from ..codec import keys",
        "def late():\n    import os, dststore.engine",
        "import dststore\ndststore.sharing",
        "table._connection",
        "self._table._values",
        "getattr(table, '_block', None)",
    ],
)
def test_each_kind_of_private_use_is_caught(source):
    assert len(list(private_uses(source, "memoize", "dststore.memoize"))) == 1
