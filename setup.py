"""Compiles each module that has a `.pxd` beside it. Without a C compiler, installs the source."""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

sys.path.insert(0, str(Path(__file__).resolve().parent))  # An installer leaves this folder out.

from tools.compiling.objects import make_objects
from tools.compiling.toolchain import Toolchain
from tools.compiling.translation import initializer_of, modules

# "require" turns a failed compilation into a failed install; "skip" does not try.
COMPILE = os.environ.get("DSTSTORE_COMPILE", "try")

LIBRARY = Extension("dststore.primitives._core", ["tools/compiling/library.c"])


class BuildLibrary(build_ext):
    def run(self) -> None:
        # What an earlier build left here would be installed too.
        for path in list(Path(self.build_lib, "dststore").rglob("*")):
            if path.suffix in (".so", ".pyd"):
                path.unlink()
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
        folder, names = Path(self.build_temp), modules()
        folder.mkdir(parents=True, exist_ok=True)
        toolchain = Toolchain(self.compiler, folder)
        ext.extra_objects = list(map(str, make_objects(names, folder, toolchain)))
        ext.include_dirs, ext.extra_compile_args = toolchain.include_dirs, toolchain.flags
        lines = (f'MODULE("{name}", {initializer_of(name)})\n' for name in names)
        (folder / "modules.h").write_text("".join(lines))
        super().build_extension(ext)


setup(ext_modules=[] if COMPILE == "skip" else [LIBRARY], cmdclass={"build_ext": BuildLibrary})
