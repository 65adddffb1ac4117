"""Compiles each module that has a `.pxd` beside it. Without a C compiler, installs the source."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler.Options import get_directive_defaults
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

# "require" turns a failed compilation into a failed install; "skip" does not try.
COMPILE = os.environ.get("DSTSTORE_COMPILE", "try")

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # The annotations are for mypy; C types are in the .pxd files.
    "infer_types": True,
    "auto_pickle": False,
    "binding": False,
    "embedsignature": True,
    "embedsignature.format": "clinic",
    "wraparound": False,
}

# Each search makes a node and a record. Cython ignores these two as decorators in a `.pxd`.
RECYCLED = ("dststore.storage.log", "dststore.storage.nodes")
RECYCLING = {"freelist": 8, "no_gc": True}
get_directive_defaults().update(freelist=0, no_gc=False)


def extension(declarations: Path) -> Extension:
    native = declarations.with_suffix(".pyx")
    source = native if native.exists() else declarations.with_suffix(".py")
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=["dststore/primitives"],
        depends=[str(header) for header in Path("dststore").rglob("*.h")],
        extra_compile_args=[
            "-O2",
            "-g0",
            "-fno-builtin-memset",  # GCC's inline loop is slow to start, and clears each record.
            "-fno-plt",
            "-Wno-sign-compare",
            *os.environ.get("CFLAGS", "").split(),
        ],
    )


class AllOrNothing(build_ext):
    """The extensions link to one another, so a part of them is of no use."""

    def run(self) -> None:
        self.parallel = os.cpu_count()
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            if COMPILE == "require":
                raise
            print(f"dststore: installing uncompiled, which is slower: {error}", file=sys.stderr)
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions = []

    def build_extension(self, ext: Extension) -> None:
        # Translating here, not in setup(), keeps generated C out of the sdist.
        ext.sources = self.translated[ext.name]
        super().build_extension(ext)

    def build_extensions(self) -> None:
        # Find out about the compiler and Python's headers before the slow translation.
        probe = Path(self.build_temp, "probe.c")
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.write_text("#include <Python.h>\n")
        self.compiler.compile([str(probe)], output_dir=self.build_temp)
        self.translated = {ext.name: self.translate(ext) for ext in self.extensions}
        super().build_extensions()

    def translate(self, ext: Extension) -> list[str]:
        directives = DIRECTIVES | (RECYCLING if ext.name in RECYCLED else {})
        (module,) = cythonize(
            [ext], build_dir=self.build_temp, compiler_directives=directives, quiet=True
        )
        return module.sources


declared = [] if COMPILE == "skip" else sorted(Path("dststore").rglob("*.pxd"))
other_system = "linux" if sys.platform == "darwin" else "macos"
declared = [path for path in declared if path.stem != other_system]
setup(ext_modules=[extension(path) for path in declared], cmdclass={"build_ext": AllOrNothing})
