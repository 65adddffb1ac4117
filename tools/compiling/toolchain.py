"""From C to object files, with the flags that suit the compiler at hand."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

HERE = Path("tools/compiling")
PRIMITIVES = Path("dststore/primitives")

MSVC = ["/O2", "/GL-"]  # With /GL, the linker would do all the work, on one core.
UNIX = [
    "-O2",
    "-g0",
    "-pipe",
    "-fwrapv",
    "-DNDEBUG",
    "-fvisibility=hidden",
    "-fno-builtin-memset",  # GCC's inline loop is slow to start, and clears each record.
    "-fno-plt",
    "-Werror=implicit-function-declaration",  # Or the library would link, and then not load.
    "-Wno-sign-compare",
    "-Wno-unused",
]
# Outside the primitives, the C is calls and branches, in which most of GCC's -O2 finds nothing.
QUICK_GCC = [
    *UNIX,
    "-O1",
    "-falign-functions",
    "-falign-jumps",
    "-falign-loops",
    "-fcaller-saves",
    "-fexpensive-optimizations",
    "-findirect-inlining",
    "-finline-functions",
    "-finline-small-functions",
    "-fipa-ra",
    "-fno-dse",
    "-fno-tree-pta",
    "-foptimize-sibling-calls",
    "-fpartial-inlining",
    "-fpeephole2",
    "-freorder-blocks-algorithm=stc",
    "-freorder-functions",
    "-fstrict-aliasing",
]


class Toolchain:
    """Wraps a compiler of setuptools, and raises its errors if that cannot build extensions."""

    def __init__(self, compiler: Any, folder: Path) -> None:
        self._compiler, self._folder = compiler, folder
        self.include_dirs = [str(folder), str(HERE), str(PRIMITIVES)]
        self.headers = sorted([*HERE.glob("*.h"), *PRIMITIVES.glob("*.h")])
        is_msvc = compiler.compiler_type == "msvc"
        command = [] if is_msvc else compiler.compiler_so
        macros = "" if is_msvc else _predefined_macros(command)
        self._is_gcc = "__GNUC__" in macros and "__clang__" not in macros
        theirs = shlex.split(os.environ.get("CFLAGS", ""), posix=os.name != "nt")
        self._full_flags = [*(MSVC if is_msvc else UNIX), *theirs]
        self.flags = [*QUICK_GCC, *theirs] if self._is_gcc else self._full_flags
        # All but the files that an object depends on.
        self.settings = repr([command, macros, self.flags, compiler.include_dirs, compiler.macros])

    def prepare(self) -> None:
        """Find out about the compiler and Python's headers before the slow translation."""
        precompiled = self._folder / "prelude.h.gch"
        if self._is_gcc:
            includes = [f"-I{folder}" for folder in self._compiler.include_dirs]
            files = ["-x", "c-header", str(HERE / "prelude.h"), "-o", str(precompiled)]
            self._compiler.spawn([*self._compiler.compiler_so, *includes, *files, *self.flags])
        else:
            precompiled.unlink(missing_ok=True)
            probe = self._folder / "probe.c"
            probe.write_text('#include "prelude.h"\n')
            self.compile(probe)

    def object_of(self, source: Path) -> Path:
        return Path(self._compiler.object_filenames([str(source)], output_dir=str(self._folder))[0])

    def compile(self, source: Path) -> None:
        is_primitive = source.name.startswith("dststore.primitives.")
        self._compiler.compile(
            [str(source)],
            output_dir=str(self._folder),
            include_dirs=self.include_dirs,
            extra_postargs=self._full_flags if is_primitive else self.flags,
        )


def _predefined_macros(command: list[str]) -> str:
    """Clang often goes by the name of `gcc`, so only these tell the two apart."""
    asking = [*command, "-dM", "-E", "-x", "c", "-"]
    return subprocess.run(asking, input="", capture_output=True, text=True, check=False).stdout
