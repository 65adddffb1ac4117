"""Compile the checkout for Windows, and run a Windows Python on it under Wine.

    python -m tools.wine -m pytest tests/api
    python -m tools.wine -m tools.soak kills 500

The arguments go to that Python. Everything is kept in build/windows, or in WINDOWS_FOLDER. With
DSTSTORE_BUILD=source, it runs the checkout instead. Needs Debian's wine, wine64 and
gcc-mingw-w64-x86-64, and micromamba.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tools.build import CHECKOUT

COMPILER = "x86_64-w64-mingw32-gcc"
TESTED_VERSION = "3.12"
# Those of tools/requirements.txt that run on Windows, and what pip would add to them there.
PACKAGES = [
    *("click", "msgpack", "zstandard", "tzdata", "colorama", "cffi", "cloudpickle"),
    *("pytest", "pytest-xdist", "hypothesis", "mypy", "numpy", "pandas", "polars", "joblib"),
    *("attrs", "pydantic", "diskcache", "lmdb", "trio", "gevent", "flask", "django"),
    *("uvicorn", "fastapi"),
]
# What is written in Rust needs this one function of a library that Wine 8 lacks.
RANDOM_BYTES = """
unsigned char SystemFunction036(void *to, unsigned long count);
__declspec(dllexport) int ProcessPrng(void *to, unsigned long long count) {
    return SystemFunction036(to, count);
}
"""


def refuse_missing_programs() -> None:
    for program in ("wine", COMPILER, "micromamba"):
        if shutil.which(program) is None:
            sys.exit(f"There is no {program}. The top of tools/wine.py lists what to install.")


class WindowsPython:
    """conda-forge's build of one version, in a folder that may also hold others."""

    def __init__(self, folder: Path, version: str) -> None:
        self.version, self.home = version, folder / f"python{version}"
        self.environment = {
            **os.environ,
            "WINEPREFIX": str(folder / "wine"),
            "WINEDEBUG": "-all",
            # Microsoft's own C library comes with this Python. A crash is to start no debugger.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d;mscoree=d;mshtml=d",
            "LC_ALL": "C.UTF-8",  # Or Wine cannot store a name that is not ASCII.
        }
        if not (folder / "wine").exists():
            folder.mkdir(parents=True, exist_ok=True)
            setting = ["wine", "winecfg", "/v", "win10"]
            subprocess.run(setting, env=self.environment, capture_output=True, check=True)
        if not (self.home / "bcryptprimitives.dll").exists():
            self._unpack()

    def _unpack(self) -> None:
        create = ["micromamba", "create", "--yes", "--quiet", "--channel", "conda-forge"]
        wanted = ["--platform", "win-64", "--prefix", self.home, f"python={self.version}"]
        subprocess.run([*create, *wanted], check=True)
        # Unpacking on Linux makes this beside `Lib`, and Python 3.10 would look only here.
        shutil.rmtree(self.home / "lib", ignore_errors=True)
        (self.home / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # It is optional, and ends Wine 8.
        library = ["-shared", "-x", "c", "-", "-o", self.home / "bcryptprimitives.dll"]
        subprocess.run([COMPILER, *library], input=RANDOM_BYTES, text=True, check=True)

    def install(self, *packages: str | Path) -> None:
        """Only wheels that are built already."""
        target = ["--target", self.home / "Lib/site-packages", "--python-version", self.version]
        wheels = ["--platform", "win_amd64", "--only-binary", ":all:", "--no-compile"]
        pip = [sys.executable, "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, *target, *wheels, *packages], check=True)

    def cross_compiling(self) -> dict[str, str]:
        """The environment in which setup.py builds for this Python."""
        library = self.home / f"python{self.version.replace('.', '')}.dll"
        return {
            **os.environ,
            "DSTSTORE_COMPILE": "require",
            "_PYTHON_HOST_PLATFORM": "win-amd64",
            "SETUPTOOLS_EXT_SUFFIX": f".cp{self.version.replace('.', '')}-win_amd64.pyd",
            "CC": COMPILER,
            "LDSHARED": f"{COMPILER} -shared -static-libgcc -s {library}",
            "CFLAGS": f"-I{self.home / 'include'} -DMS_WIN64= {os.environ.get('CFLAGS', '')}",
        }

    def run(self, *arguments: str | Path, folder: Path) -> int:
        """Its streams are pipes, since under Wine it cannot start with a file or a terminal."""
        command = ["wine", self.home / "python.exe", *arguments]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, cwd=folder, env=self.environment, **pipes) as process:
            process.stdin.close()
            while piece := process.stdout.read1():
                sys.stdout.buffer.write(piece)
                sys.stdout.flush()
        return process.returncode


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] == "--help":
        sys.exit(__doc__)
    refuse_missing_programs()
    folder = Path(os.environ.get("WINDOWS_FOLDER", CHECKOUT / "build/windows")).resolve()
    python = WindowsPython(folder, TESTED_VERSION)
    done = python.home / "packages.txt"
    if not done.exists() or done.read_text() != repr(PACKAGES):
        python.install("--upgrade", *PACKAGES)
        plain = ["--quiet", "--upgrade", "--target", python.home / "Lib/site-packages"]
        subprocess.run([sys.executable, "-m", "pip", "install", *plain, "sqlitedict"], check=True)
        done.write_text(repr(PACKAGES))
    top = CHECKOUT
    if python.environment.setdefault("DSTSTORE_BUILD", "compiled") == "compiled":
        top = folder / "compiled"
        build = [sys.executable, "-m", "tools.build", top]
        subprocess.run(build, cwd=CHECKOUT, env=python.cross_compiling(), check=True)
    sys.exit(python.run(*sys.argv[1:], folder=top))


if __name__ == "__main__":
    main()
