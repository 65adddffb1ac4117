"""Fuzz the file reader with atheris. An input is a whole store file.

    python -m tools.fuzz --seconds 600 --asan build/asan    # the compiled core
    python -m tools.fuzz --seconds 600                      # the source
    python -m tools.fuzz [--asan build/asan] --replay build/fuzz/crash-...

Three inputs in four have their checksums made right, so that they reach the code behind them.
Each is salvaged, read, queried, checked, written to and compacted. A finding is any exception but
a dststore.Error, a crash, a report of AddressSanitizer, a hang, or more than 2 GiB of memory.

Needs `pip install atheris`, and for --asan, clang and Linux. AddressSanitizer watches the heap and
the stack. It does not know where a mapped file ends: a stray access there shows only if it faults.
"""

import argparse
import errno
import os
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

CHECKOUT = Path(__file__).resolve().parent.parent
SANITIZING = {
    "CC": "clang",
    "LDSHARED": "clang -shared",
    "CFLAGS": "-O1 -g1 -fno-omit-frame-pointer -fsanitize=address,fuzzer-no-link",
}
RESEALED_SHARE = 0.75
LARGEST_INPUT = 64 << 10
LARGEST_FILE = 64 << 20  # A forged count can ask for gigabytes.
SECONDS_OF_A_HANG = 60


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    path = {"type": lambda text: Path(text).resolve()}
    parser.add_argument("--seconds", type=int, default=600, help="how long to run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--asan",
        metavar="FOLDER",
        help="compile the core there with AddressSanitizer and coverage, and fuzz that",
        **path,
    )
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        default="build/fuzz",
        help="for findings, and the corpus that the next run goes on from (default: %(default)s)",
        **path,
    )
    parser.add_argument("--replay", metavar="FILE", help="run this one input", **path)
    parser.add_argument("--sanitized", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.seconds < 1:
        parser.error("--seconds must be 1 or more")
    return options


def restart_sanitized(options: argparse.Namespace) -> None:
    """The sanitizer's runtime has to be loaded before Python is."""
    build = [sys.executable, "-m", "tools.build", options.asan]
    if subprocess.run(build, cwd=CHECKOUT, env=os.environ | SANITIZING, check=False).returncode:
        sys.exit("the build with AddressSanitizer failed; it needs clang and its runtime")
    # A preloaded libFuzzer finds a custom mutator only if that is preloaded too.
    runtime = Path(atheris.path(), "asan_with_fuzzer.so")
    (mutator,) = Path(atheris.__file__).parent.glob("custom_mutator.*.so")
    environment = os.environ | {
        "LD_PRELOAD": f"{runtime} {mutator}",
        # Python frees little at exit, and allocates too often to keep a long trace of each call.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=2:quarantine_size_mb=64",
        "PYTHONMALLOC": "malloc",  # Or small objects would hide in Python's own pools.
    }
    command = [sys.executable, "-m", "tools.fuzz", "--sanitized", f"--output={options.output}"]
    command += [f"--seconds={options.seconds}", f"--seed={options.seed}"]
    command += [f"--replay={options.replay}"] if options.replay else []
    os.chdir(options.asan)
    os.execve(sys.executable, command, environment)


def load_library(sanitized: bool) -> None:
    with atheris.instrument_imports(include=["dststore"]):
        import dststore
        import dststore.codec.arrays
        import dststore.codec.named
        import dststore.codec.standard
        import dststore.compaction.job
        import dststore.index.near
        import dststore.index.pattern
        import dststore.upkeep.check
        import dststore.upkeep.salvage
        import dststore.upkeep.shape

    from dststore.primitives import memory

    if sanitized and b"__asan_init" not in Path(memory.__file__).read_bytes():
        sys.exit(f"{Path.cwd()} was compiled without AddressSanitizer; choose an empty folder")
    if dststore.COMPILED and not sanitized:
        sys.exit("this compiled core reports no coverage; start in the checkout, or pass --asan")
    print(f"dststore: {'compiled build, AddressSanitizer' if sanitized else 'source build'}")


def mutate(data: bytes, largest: int, seed: int) -> bytes:
    from tests.damage import anatomy, probe

    chance = random.Random(seed)
    image = bytearray(data or b"\0")
    probe.forge(image, chance, lambda window: atheris.Mutate(window, len(window)))
    if chance.random() < RESEALED_SHARE:
        anatomy.reseal(image)
    return bytes(image[:largest])


def fuzz(options: argparse.Namespace, scratch: Path) -> None:
    from tests.damage.probe import probe, seed_files

    def try_input(data: bytes) -> None:
        try:
            probe(data, scratch / "input.db")
        except OSError as error:
            if error.errno != errno.EFBIG:
                raise

    corpus = options.output / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, image in enumerate(seed_files(scratch / "seed.db")):
        (corpus / f"seed-{number}").write_bytes(image)
    resource.setrlimit(resource.RLIMIT_FSIZE, (LARGEST_FILE, LARGEST_FILE))
    flags = {
        "max_total_time": options.seconds,
        "seed": options.seed,
        "max_len": LARGEST_INPUT,
        "timeout": SECONDS_OF_A_HANG,
        "artifact_prefix": f"{options.output}/",
        "len_control": 0,
        "cross_over": 0,
        "handle_xfsz": 0,
        "print_final_stats": 1,
    }
    arguments = [f"-{name}={value}" for name, value in flags.items()]
    arguments.append(str(options.replay or corpus))
    atheris.Setup([sys.argv[0], *arguments], try_input, custom_mutator=mutate)
    atheris.Fuzz()


def main() -> None:
    options = parse_options()
    if options.asan:
        restart_sanitized(options)
    if options.sanitized:
        del os.environ["LD_PRELOAD"]  # It would keep the sanitizer's symbolizer from starting.
    load_library(options.sanitized)
    # libFuzzer ends the process itself, so only the empty folder is left behind.
    fuzz(options, Path(tempfile.mkdtemp(prefix="dststore-fuzz-")))


if __name__ == "__main__":
    main()
