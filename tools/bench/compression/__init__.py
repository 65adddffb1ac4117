"""Compressed tables on real data, and views of large values."""

import json
import os
import subprocess
import sys

from tools.bench.race import STEADY_MALLOC, TOP

MOST_ROUNDS = 3


def compression(options):
    """In a process of its own, since glibc reads its thresholds only at the start."""
    arguments = [options.scratch, str(min(options.rounds, MOST_ROUNDS))]
    command = [sys.executable, "-m", "tools.bench.compression.measures", *arguments]
    return json.loads(subprocess.check_output(command, cwd=TOP, env=os.environ | STEADY_MALLOC))
