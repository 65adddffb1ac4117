"""Each operating system is one file, and the rest of the code cannot tell which is in use."""

import ast
import re
import sys

import pytest

from dststore import system
from dststore.system import linux, macos, posix
from tests.children import PACKAGE, run_python

SYSTEMS = ("posix.py", "linux.py", "macos.py")
OF_ONE_SYSTEM = re.compile(r"\b(fcntl|pwd|ctypes|MADV_\w+|platform)\b|'/proc")


def tree_of(path):
    return ast.parse(path.read_text("utf-8"))


def signatures(name):
    return {
        node.name: (ast.unparse(node.args), ast.unparse(node.returns))
        for node in tree_of(PACKAGE / "system" / name).body
        if isinstance(node, ast.FunctionDef) and node.name in posix.__all__
    }


@pytest.mark.parametrize("module", [posix, linux, macos])
def test_each_system_offers_the_whole_interface(module):
    assert module.__all__ == posix.__all__
    assert [name for name in posix.__all__ if not hasattr(module, name)] == []


@pytest.mark.parametrize("name", ["linux.py", "macos.py"])
def test_each_function_has_the_portable_signature(name):
    own, portable = signatures(name), signatures("posix.py")
    assert own and own == {function: portable[function] for function in own}


def test_the_package_offers_the_file_of_this_system():
    chosen = {"linux": linux, "darwin": macos}[sys.platform]
    assert all(getattr(system, name) is getattr(chosen, name) for name in posix.__all__)


def test_the_file_of_another_system_is_not_imported(path):
    program = """
        import sys
        import dststore

        with dststore.open(sys.argv[1], durable=True) as db:
            db["key"] = 1
        print(*(name for name in ("linux", "macos") if f"dststore.system.{name}" in sys.modules))
    """
    assert run_python(program, path) == {"linux": "linux", "darwin": "macos"}[sys.platform]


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
