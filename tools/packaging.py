"""Install the last commit in every way that a user might, and run it outside the checkout.

    python -m tools.packaging [PYTHON ...]

The cases are dealt out over the interpreters given (by default, this one), as each compiled case
takes about a minute. CFLAGS=-O0 shortens that. Needs git, a C compiler and a package index.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent

# Where the package comes from, and whether a compiler is at hand when it is built.
CASES = (
    ("wheel", True),
    ("sdist", True),
    ("sdist", False),
    ("wheel", False),
    ("git", True),
    ("git", False),
)

CHARACTERS = """
import sys, unicodedata, dststore

def characters():
    for character in map(chr, range(sys.maxunicode + 1)):
        if name := unicodedata.name(character, ""):
            yield name, {"character": character, "category": unicodedata.category(character)}
"""
STORE = f"""{CHARACTERS}
with dststore.open("unicode.db") as db:
    db.update(characters())
"""
READ_BACK = f"""{CHARACTERS}
with dststore.open("unicode.db", "r") as db:
    expected = dict(characters())
    assert all(db[name] == value for name, value in expected.items())
    assert len(db) == len(expected) and db.check() == []
    print(len(db))
"""
LOCATE = "import dststore; print(dststore.COMPILED, dststore.__path__[0])"


def run(*command: str | Path, folder: Path, without_compiler: bool = False) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment.pop("DSTSTORE_COMPILE", None)
    if without_compiler:
        environment.pop("CC", None)
        environment["PATH"] = str(only_git(folder))
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def only_git(folder: Path) -> Path:
    """A PATH as on a machine that has git and no compiler."""
    programs = folder / "programs"
    if not programs.exists():
        programs.mkdir()
        (programs / "git").symlink_to(shutil.which("git") or "git")
    return programs


def require(holds: bool, complaint: str) -> None:
    if not holds:
        sys.exit(f"failed: {complaint}")


def new_environment(python: str, folder: Path) -> Path:
    run(python, "-m", "venv", "venv", folder=folder)
    return folder / "venv/bin/python"


def build_sdist(clone: Path, folder: Path) -> Path:
    python = new_environment(sys.executable, folder)
    run(python, "-m", "pip", "install", "build", folder=folder)
    run(python, "-m", "build", "--sdist", "--outdir", folder, clone, folder=folder)
    (sdist,) = folder.glob("*.tar.gz")
    with tarfile.open(sdist) as archive:
        generated = [name for name in archive.getnames() if name.endswith((".c", ".so", ".pyc"))]
    generated = [name for name in generated if not name.endswith("tools/compiling/library.c")]
    require(not generated, f"the sdist holds generated files: {generated}")
    return sdist


def install(python: Path, origin: str, has_compiler: bool, sdist: Path, clone: Path) -> None:
    folder = python.parents[2]
    pip = (python, "-m", "pip")
    package: str | Path = f"git+{clone.as_uri()}" if origin == "git" else sdist
    if origin == "wheel":
        build = ("wheel", "--no-cache-dir", "--no-deps", sdist)
        run(*pip, *build, folder=folder, without_compiler=not has_compiler)
        (package,) = folder.glob("*.whl")
        has_compiler = False  # However it was built, a wheel must install without one.
    # With its cache, pip could hand one case the wheel that it built for another.
    run(
        *pip, "install", "--no-cache-dir", package, folder=folder, without_compiler=not has_compiler
    )


def exercise(python: Path, is_compiled: bool) -> str:
    """Run the main job, and return what there is to say of it."""
    folder = python.parents[2]
    compiled, location = run(python, "-c", LOCATE, folder=folder).split(" ", 1)
    package = Path(location)
    require(folder in package.parents, f"dststore was imported from {package}")
    require(compiled == str(is_compiled), f"COMPILED is {compiled}")
    require(any(package.rglob("*.so")) == is_compiled, "the extensions do not match COMPILED")
    require((package / "py.typed").exists(), "py.typed is missing")

    run(python, "-c", STORE, folder=folder)
    count = int(run(python, "-c", READ_BACK, folder=folder))
    command = python.with_name("dststore")
    snowman = run(command, "get", "unicode.db", "SNOWMAN", folder=folder)
    require('"So"' in snowman, f"dststore get printed {snowman}")
    return f"{run(command, '--version', folder=folder)}, {count:,} characters read back"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", metavar="PYTHON", nargs="*", default=[sys.executable])
    pythons = parser.parse_args().pythons
    with tempfile.TemporaryDirectory(prefix="dststore-packaging-") as temporary:
        top = Path(temporary).resolve()
        clone = top / "clone"
        run("git", "clone", CHECKOUT, clone, folder=top)
        sdist = build_sdist(clone, top)
        print(f"{sdist.name} from commit {run('git', 'describe', '--always', folder=clone)}")
        for (origin, has_compiler), interpreter in zip(CASES, itertools.cycle(pythons)):
            started = time.monotonic()
            folder = Path(tempfile.mkdtemp(dir=top))
            python = new_environment(interpreter, folder)
            install(python, origin, has_compiler, sdist, clone)
            outcome = exercise(python, has_compiler)
            print(
                f"{run(python, '--version', folder=folder)}, {origin}, "
                f"{'with' if has_compiler else 'no'} compiler: {outcome} "
                f"({time.monotonic() - started:.0f} s)",
                flush=True,
            )
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
