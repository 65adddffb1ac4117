"""Build the last commit's sdist and its wheels for Linux and Windows, and try each wheel.

    python -m tools.release [--python 3.10 3.14] [--system linux] [--into dist]

Each wheel is built from the sdist, installed outside the checkout with no compiler at hand, and
runs the tutorial. That takes about a minute for each. Needs git, a C compiler, micromamba and a
package index, and for Windows what tools/wine.py lists. It publishes nothing.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools import wine
from tools.packaging import CHECKOUT, build_sdist, new_environment, require, run

VERSIONS = ["3.10", "3.11", "3.12", "3.13", "3.14"]


def linux_python(version: str, top: Path) -> Path:
    home = top / f"linux{version}"
    create = ("micromamba", "create", "--yes", "--quiet", "--channel", "conda-forge")
    run(*create, "--prefix", home, f"python={version}", "pip", folder=top)
    return home / "bin/python"


def build_wheel(python: Path, sdist: Path, folder: Path, environment: dict[str, str]) -> Path:
    command = [python, "-m", "pip", "wheel", "--quiet", "--no-cache-dir", "--no-deps", sdist]
    subprocess.run(command, cwd=folder, env=environment, check=True)
    (wheel,) = folder.glob("*.whl")
    return wheel


def for_linux(python: Path, sdist: Path, clone: Path, auditor: Path) -> Path:
    folder = Path(tempfile.mkdtemp(dir=sdist.parent))
    # This Python's own way of linking would write its folder into the library.
    native = {**os.environ, "DSTSTORE_COMPILE": "require", "CC": "cc", "LDSHARED": "cc -shared -s"}
    plain = build_wheel(python, sdist, folder, native)
    with_patchelf = {**os.environ, "PATH": f"{auditor.parent}{os.pathsep}{os.environ['PATH']}"}
    repair = [auditor, "repair", "--wheel-dir", folder / "checked", plain]
    subprocess.run(repair, env=with_patchelf, capture_output=True, check=True)
    (wheel,) = folder.glob("checked/*.whl")
    require("manylinux" in wheel.name, f"auditwheel made {wheel.name}")

    user = new_environment(str(python), folder)
    install = (
        "-m",
        "pip",
        "install",
        "--only-binary",
        ":all:",
        wheel,
        "numpy",
    )
    run(user, *install, folder=folder, without_compiler=True)
    trial = (clone / "tools/trial.py", clone / "docs/tutorial.md")
    print(run(user, *trial, folder=folder, without_compiler=True), flush=True)
    return wheel


def for_windows(python: Path, version: str, sdist: Path, clone: Path) -> Path:
    """The Python that builds a wheel gives it its version's tag."""
    folder = Path(tempfile.mkdtemp(dir=sdist.parent))
    user = wine.WindowsPython(sdist.parent / "windows", version)
    wheel = build_wheel(python, sdist, folder, user.cross_compiling())
    user.install(wheel, "numpy", "tzdata", "colorama")  # pip takes the conditions for Linux's.
    status = user.run(clone / "tools/trial.py", clone / "docs/tutorial.md", folder=folder)
    require(status == 0, f"{wheel.name} did not run the tutorial")
    return wheel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", nargs="+", choices=VERSIONS, default=VERSIONS)
    parser.add_argument("--system", choices=["linux", "windows"], help="by default, both")
    parser.add_argument("--into", type=Path, default=CHECKOUT / "dist")
    options = parser.parse_args()
    if options.system != "linux":
        wine.refuse_missing_programs()
    if options.into.exists() and any(options.into.iterdir()):
        sys.exit(f"{options.into} holds other files; choose an empty folder")
    options.into.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="dststore-release-") as temporary:
        top = Path(temporary).resolve()
        run("git", "clone", CHECKOUT, clone := top / "clone", folder=top)
        sdist = build_sdist(clone, top)
        run(top / "venv/bin/pip", "install", "auditwheel", "patchelf", folder=top)
        print(shutil.copy(sdist, options.into), flush=True)
        for version in options.python:
            python = linux_python(version, top)
            if options.system != "windows":
                wheel = for_linux(python, sdist, clone, top / "venv/bin/auditwheel")
                print(shutil.copy(wheel, options.into), flush=True)
            if options.system != "linux":
                wheel = for_windows(python, version, sdist, clone)
                print(shutil.copy(wheel, options.into), flush=True)


if __name__ == "__main__":
    main()
