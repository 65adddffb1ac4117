"""Run the caching code of libraries that depend on diskcache, unchanged, after `install()`.

    python -m tools.dependents [--environment FOLDER] [--real] [LIBRARY ...]

Each library answers one question in two processes, from a mock model. The first must miss and the
second must hit, and neither may load the real diskcache or use the network. `--real` runs the same
programs on the real diskcache, to tell a fault of ours from a change in a library.

The libraries get an environment of their own, which needs a package index. It is temporary unless
`--environment` names a folder to keep it in.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dststore.storage.layout import MAGIC
from tools.dependents.programs import PROGRAMS

CHECKOUT = Path(__file__).resolve().parents[2]
REQUIREMENTS = [
    *("msgpack", "click", "diskcache", "dspy", "instructor", "outlines", "dash[diskcache]"),
    "litellm<1.90",  # 1.103 needs its proxy for a hit, and 1.114 has no disk cache.
]
OFFLINE = {
    "DO_NOT_TRACK": "1",
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
    "LITELLM_LOCAL_BLOG_POSTS": "True",
}


def install(environment):
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
    return python


def run(python, library, home, is_real):
    """What one process reports. It inherits no keys or settings, and its home is `home`."""
    result = subprocess.run(
        [python, "-m", "tools.dependents.programs", library, "real" if is_real else "ours"],
        cwd=home,
        env={"PATH": os.defpath, "HOME": str(home), "PYTHONPATH": str(CHECKOUT), **OFFLINE},
        stdout=subprocess.PIPE,
        text=True,
        timeout=600,
        check=True,
    )
    return json.loads(result.stdout.splitlines()[-1])


def has_file_that_begins(folder, start):
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(start)) == start:
                    return True
    return False


def try_library(python, library, is_real):
    """The library's version, and the checks that failed."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        first, second = (run(python, library, home, is_real) for _ in range(2))
        checks = {
            "a miss at first": first["calls"] == 1,
            "then a hit": second["calls"] == 1,
            "the model's answer": first["answer"] == second["answer"] == first["expected"],
            "no network": first["network"] == second["network"] == [],
            "the right diskcache": first["is_real"] == second["is_real"] == is_real,
            "the right files": has_file_that_begins(home, b"SQLite format") == is_real
            and has_file_that_begins(home, MAGIC) != is_real,
        }
    return first["version"], [name for name, holds in checks.items() if not holds]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("libraries", nargs="*", metavar="LIBRARY", help=", ".join(PROGRAMS))
    parser.add_argument("--environment", type=Path, metavar="FOLDER")
    parser.add_argument("--real", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.libraries) - PROGRAMS.keys():
        parser.error(f"there is no program for {', '.join(sorted(unknown))}")

    has_failed = False
    with tempfile.TemporaryDirectory() as folder:
        python = install((arguments.environment or Path(folder)).resolve())
        for library in arguments.libraries or PROGRAMS:
            try:
                version, failed = try_library(python, library, arguments.real)
            except subprocess.SubprocessError:
                version, failed = "", ["a run to the end"]
            verdict = f"FAILED: expected {', '.join(failed)}" if failed else "a miss, then a hit"
            print(f"{library:<11}{version:<10}{verdict}", flush=True)
            has_failed |= bool(failed)
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
