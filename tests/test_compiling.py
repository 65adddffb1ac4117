"""The build itself, on a small package that stands in for ours."""

import os
import shutil
import subprocess
import sys

import pytest

import dststore
from tests.children import PACKAGE, run_python

pytest.importorskip("Cython")
pytest.importorskip("setuptools")
pytestmark = pytest.mark.skipif(not dststore.COMPILED, reason="needs a compiler")

SOURCES = {
    "__init__.py": "from dststore.primitives import linked\nlinked.prefer_compiled()",
    "first/__init__.py": "",
    "first/same.pxd": "cdef long LIMIT\ncdef class Base:\n    cpdef long limit(self)",
    "first/same.py": "LIMIT = 7\nclass Base:\n    def limit(self):\n        return LIMIT",
    "second/__init__.py": "",
    "second/same.pxd": "from dststore.first.same cimport LIMIT, Base\ncdef class Derived(Base):\n"
    "    cpdef long limit(self)",
    "second/same.pyx": "cdef class Derived(Base):\n    cpdef long limit(self):\n"
    "        return Base.limit(self) + 10 * LIMIT",
    "idle.pxd": "from dststore.second.same cimport Derived",
    "idle.py": "def answer():\n    return 1",
}


def build(top, **environment):
    """The modules that it compiled, and all that it said."""
    said = subprocess.run(
        [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"],
        cwd=top,
        env={**os.environ, "DSTSTORE_COMPILE": "try", "CFLAGS": "-O0", **environment},
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    return {line.split()[-1] for line in said.splitlines() if "dststore: compiled" in line}, said


@pytest.fixture
def top(tmp_path):
    shutil.copytree(PACKAGE.parent / "tools/compiling", tmp_path / "tools/compiling")
    for name in ["setup.py", "tools/__init__.py"]:
        shutil.copy(PACKAGE.parent / name, tmp_path / name)
    ours = ["hints.py", "primitives/__init__.py", "primitives/linked.py"]
    for name, text in (SOURCES | {name: (PACKAGE / name).read_text() for name in ours}).items():
        (tmp_path / "dststore" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "dststore" / name).write_text(text + "\n")
    (tmp_path / "setup.cfg").write_text("[options]\npackages = dststore, dststore.primitives\n")
    return tmp_path


def test_modules_keep_their_names_import_what_they_use_and_are_rebuilt_when_they_change(top):
    program = """
        import sys
        from dststore import idle
        print(type(idle.answer).__name__, idle.answer(), "dststore.first.same" in sys.modules)
        from dststore.second.same import Derived
        print(Derived().limit(), Derived.__module__, Derived.__base__.__module__)
    """
    printed = "builtin_function_or_method 1 False\n{} dststore.second.same dststore.first.same"
    assert len(build(top)[0]) == 4
    assert len(list((top / "dststore").rglob("*.so"))) == 1
    assert run_python(program, package=top / "dststore") == printed.format(77)

    (top / "dststore/first/same.py").write_text(SOURCES["first/same.py"].replace("7", "8"))
    (top / "dststore/second/same.pxd").write_text(SOURCES["second/same.pxd"] + "\n# For both.\n")
    assert build(top)[0] == {"dststore.first.same", "dststore.second.same", "dststore.idle"}
    assert run_python(program, package=top / "dststore") == printed.format(88)


def test_without_a_compiler_the_source_is_left_to_run(top):
    assert "installing uncompiled" in build(top, CC="no-such-compiler")[1]
    program = "from dststore import idle; print(type(idle.answer).__name__)"
    assert run_python(program, package=top / "dststore") == "function"
    with pytest.raises(subprocess.CalledProcessError):
        build(top, CC="no-such-compiler", DSTSTORE_COMPILE="require")
