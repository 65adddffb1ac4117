"""Each operating system is one file, and the rest of the code cannot tell which is in use."""

import ast
import importlib
import re
import sys

import pytest

from dststore import system
from tests.children import PACKAGE, run_python
from tests.platforms import IS_WINDOWS

SYSTEMS = ("posix.py", "linux.py", "macos.py", "common.py")
NATIVE = {"linux": "linux", "darwin": "macos", "win32": "windows"}[sys.platform]
OF_ONE_SYSTEM = re.compile(r"\b(fcntl|pwd|ctypes|MADV_\w+|platform)\b|'/proc")


def tree_of(path):
    return ast.parse(path.read_text("utf-8"))


INTERFACE = next(
    ast.literal_eval(node.value)
    for node in tree_of(PACKAGE / "system/posix.py").body
    if ast.unparse(node).startswith("__all__")
)


def signatures(*patterns):
    return {
        node.name: (ast.unparse(node.args), ast.unparse(node.returns))
        for pattern in patterns
        for path in (PACKAGE / "system").glob(pattern)
        for node in tree_of(path).body
        if isinstance(node, ast.FunctionDef) and node.name in INTERFACE
    }


@pytest.mark.parametrize("name", ["windows"] if IS_WINDOWS else ["posix", "linux", "macos"])
def test_each_system_offers_the_whole_interface(name):
    module = importlib.import_module(f"dststore.system.{name}")
    assert getattr(module, "__all__", INTERFACE) == INTERFACE
    assert [name for name in INTERFACE if not hasattr(module, name)] == []


@pytest.mark.parametrize("name", ["linux.py", "macos.py", "windows/*.py"])
def test_each_function_has_the_portable_signature(name):
    own, portable = signatures(name), signatures("posix.py", "common.py")
    if name.startswith("windows"):  # It also has to write those that are Python's own on Unix.
        own = {function: own[function] for function in own.keys() & portable.keys()}
    assert own and own == {function: portable[function] for function in own}


def test_the_package_offers_the_file_of_this_system():
    chosen = sys.modules[f"dststore.system.{NATIVE}"]
    assert all(getattr(system, name) is getattr(chosen, name) for name in INTERFACE)


def test_the_file_of_another_system_is_not_imported(path):
    program = """
        import sys
        import dststore

        with dststore.open(sys.argv[1], durable=True) as db:
            db["key"] = 1
        names = ("linux", "macos", "windows")
        print(*(name for name in names if f"dststore.system.{name}" in sys.modules))
    """
    assert run_python(program, path) == NATIVE


def test_no_function_asks_which_system_it_is_on():
    found = [
        (name, node.name)
        for name in (*SYSTEMS, "__init__.py")
        for node in ast.walk(tree_of(PACKAGE / "system" / name))
        if isinstance(node, ast.FunctionDef) and "platform" in ast.unparse(node)
    ]
    assert found == []


def test_only_the_files_of_the_systems_name_what_some_system_lacks():
    found = [
        (path.name, match[0])
        for layer in ("system", "storage")
        for path in (PACKAGE / layer).glob("*.py")
        if path.name not in (*SYSTEMS, "futex.py", "__init__.py")
        for match in OF_ONE_SYSTEM.finditer(ast.unparse(tree_of(path)))
    ]
    assert found == []
