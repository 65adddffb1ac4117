"""Compile the commit that CSV imports are compared with, for `tools.bench --release FOLDER`.

    python -m tools.bench.start.release FOLDER

Run it in a checkout that has the history. It needs git, Cython and a C compiler.
"""

import os
import subprocess
import sys
from pathlib import Path

from tools.bench.race import TOP
from tools.bench.start import BUILT, RELEASE, is_built


def build(folder):
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder} holds other files; choose an empty folder")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=TOP)
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    environment = os.environ | {"DSTSTORE_COMPILE": "require", "PYTHONPATH": ""}
    for arguments in (
        ["setup.py", "--quiet", "build_ext", "--inplace"],
        ["-c", "import dststore; assert dststore.COMPILED"],
    ):
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)
    (folder / BUILT).touch()


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    if not is_built(Path(sys.argv[1])):
        build(Path(sys.argv[1]))
