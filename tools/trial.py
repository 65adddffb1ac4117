"""Run the tutorial on the dststore that is installed, which must be compiled.

    python tools/trial.py docs/tutorial.md

It needs NumPy, imports nothing from the checkout, and works in a temporary folder.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ \S*dststore (.*)\n((?:[^$].*\n)*)", re.MULTILINE)


def run_session(blocks: list[tuple[str, str]]) -> int:
    session = "\n".join(body for language, body in blocks if language == "pycon")
    test = doctest.DocTestParser().get_doctest(session, {"__name__": "__main__"}, "page", None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    if failed or not attempted:
        sys.exit(f"{failed} of {attempted} examples failed")
    return attempted


def run_commands(blocks: list[tuple[str, str]]) -> int:
    commands = COMMAND.findall("".join(body for language, body in blocks if language == "console"))
    for line, expected in commands:
        command = [sys.executable, "-m", "dststore", *shlex.split(line)]
        printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
        if printed != expected:
            sys.exit(f"dststore {line} printed {printed!r}")
    return len(commands)


def main() -> None:
    del sys.path[0]  # This folder has modules with the names of well-known packages.
    import dststore

    if not dststore.COMPILED:
        sys.exit(f"{dststore.__file__} is not compiled")
    blocks, home = BLOCK.findall(Path(sys.argv[1]).read_text("utf-8")), os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            examples, commands = run_session(blocks), run_commands(blocks)
        finally:
            os.chdir(home)
    version = sys.version.split()[0]
    print(f"Python {version} on {sys.platform}: {examples} examples and {commands} commands ran")


if __name__ == "__main__":
    main()
