"""Mirror the checkout into a folder and compile it there, redoing only what has changed.

    python -m tools.build [FOLDER]      # by default build/compiled

Python started in the checkout then runs the source, and Python started in the folder runs the
compiled core, so neither can shadow the other.
"""

import filecmp
import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
FOLDERS = ("dststore", "tests", "tools", "docs")
FILES = ("README.md", "pyproject.toml", "setup.py", "MANIFEST.in")


def files_under(top: Path) -> set[Path]:
    paths = (path for folder in FOLDERS for path in (top / folder).rglob("*"))
    kept = (path for path in paths if path.is_file() and path.suffix not in (".so", ".pyd", ".pyc"))
    return {path.relative_to(top) for path in kept}


def mirror(target: Path) -> None:
    wanted = files_under(CHECKOUT)
    for stale in files_under(target) - wanted:
        (target / stale).unlink()
    for name in [*wanted, *map(Path, FILES)]:
        copy = target / name
        if not copy.exists() or not filecmp.cmp(CHECKOUT / name, copy, shallow=False):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy)
    for extension in (target / "dststore").rglob("*.so"):
        if not extension.name.startswith("_core."):  # It would hide the source of its module.
            extension.unlink()


def main() -> None:
    target = Path(sys.argv[1] if len(sys.argv) > 1 else CHECKOUT / "build/compiled").resolve()
    is_a_mirror = (target / ".mirror").exists()
    if target.exists() and any(target.iterdir()) and not is_a_mirror:
        sys.exit(f"{target} holds other files; choose an empty folder")
    target.mkdir(parents=True, exist_ok=True)
    (target / ".mirror").touch()
    mirror(target)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    environment = {**os.environ, "DSTSTORE_COMPILE": "require"}
    sys.exit(subprocess.run(command, cwd=target, env=environment, check=False).returncode)


if __name__ == "__main__":
    main()
