"""From Python to C. Cython uses one core, so each `Translator` runs it in a process of its own."""

import gc
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build.Dependencies import create_dependency_tree
from Cython.Build.SharedModule import generate_shared_module
from Cython.Compiler import Code, PyrexTypes
from Cython.Compiler.Main import compile_single
from Cython.Compiler.Options import CompilationOptions, get_directive_defaults

from tools.compiling import pruning

# The module that holds Cython's support code for all the others. It has no source.
SUPPORT = "dststore.primitives._support"
UNUSED_SUPPORT = ["AutoPickle", "MemoryView"]

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # The annotations are for mypy; C types are in the .pxd files.
    "infer_types": True,
    "auto_pickle": False,
    "autotestdict": False,
    "binding": False,
    "embedsignature": True,
    "embedsignature.format": "clinic",
    "emit_code_comments": False,
    "wraparound": False,
}

# Each search makes a node and a record. Cython ignores these two as decorators in a `.pxd`.
RECYCLED = ("dststore.storage.log", "dststore.storage.nodes")
RECYCLING = {"freelist": 8, "no_gc": True}

# Half of the C unpacks the arguments of calls from Python. Only users' own calls need that quick.
CALLED_BY_USERS = ("dststore.api.handle",)
WRAPPER = re.compile(r"^static (?=PyObject \*__pyx_pw_\w+\(PyObject \*__pyx_(v_)?self, $)", re.M)

NARROW = re.compile(r"\blong __pyx_[vtr]\w*|__Pyx_PyLong_(As|From)_(unsigned_)?long\(__pyx_")

# The modules of `dststore.system` that each system does without.
FOREIGN = {"linux": ["macos"], "macosx": ["linux"], "win": ["linux", "macos", "posix"]}


def modules() -> list[str]:
    """The names of those that the library holds on the system for which it is built."""
    system = sysconfig.get_platform().partition("-")[0]
    foreign = {f"dststore.system.{name}" for name in FOREIGN.get(system, [])}
    declared = {".".join(path.with_suffix("").parts) for path in Path("dststore").rglob("*.pxd")}
    return [SUPPORT, *sorted(declared - foreign)]


def source_of(module: str) -> Path:
    native = Path(*module.split(".")).with_suffix(".pyx")
    return native if native.exists() else native.with_suffix(".py")


def inputs_of(module: str) -> list[Path]:
    """The files that its C is made from."""
    scripts = [Path(__file__), Path(pruning.__file__)]
    if module == SUPPORT:
        return scripts
    sources = create_dependency_tree().all_dependencies(str(source_of(module)))
    return [*scripts, *sorted(map(Path, sources))]


def initializer_of(module: str) -> str:
    """Cython's own name for this function is not unique, as it leaves out the package."""
    return "init_" + module.replace(".", "__")


def translate(module: str, target: Path) -> None:
    options = CompilationOptions(
        compiler_directives=DIRECTIVES | (RECYCLING if module in RECYCLED else {}),
        include_path=["."],
        output_file=str(target),
    )
    target.unlink(missing_ok=True)
    if module == SUPPORT:
        options.module_name, options.shared_c_file_path = module, str(target)
        options.shared_utility_features_disabled = UNUSED_SUPPORT
        has_failed, _ = generate_shared_module(options)
    else:
        options.shared_utility_qualified_name = SUPPORT
        has_failed = compile_single(str(source_of(module)), options, module).num_errors
    if has_failed:
        sys.exit(1)
    renaming = f"#define PyInit_{module.rpartition('.')[2]} {initializer_of(module)}"
    code = pruning.prune(target.read_text("utf-8"))
    if narrow := NARROW.search(code):
        sys.exit(f"{module} would have only 32 bits on Windows at {narrow[0]}")
    if module not in CALLED_BY_USERS:
        code = WRAPPER.sub("static LIGHTLY_OPTIMIZED ", code)
    target.write_text(f'#include "prelude.h"\n{renaming}\n{code}', "utf-8")


class Translator:
    """Writes `MODULE.c` into a folder. One process serves many, as the first takes longest."""

    def __init__(self, folder: Path) -> None:
        command = [sys.executable, "-m", __name__, str(folder)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def translate(self, module: str) -> None:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(f"{module}\n".encode())
        self._process.stdin.flush()
        if not self._process.stdout.readline():
            raise SystemExit(f"dststore: Cython could not translate {module}")

    def close(self) -> None:
        self._process.communicate()


def widen_long() -> None:
    """Cython also infers `long`, for literals and for loops, so declarations could not avoid it."""
    names = PyrexTypes.rank_to_type_name
    PyrexTypes.rank_to_type_name = tuple("WIDE_LONG" if name == "long" else name for name in names)
    for kind in (PyrexTypes.c_long_type, PyrexTypes.c_slong_type, PyrexTypes.c_ulong_type):
        kind._empty_declaration = kind._specialization_name = None  # Its import has cached them.


def serve(folder: Path) -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    get_directive_defaults().update(freelist=0, no_gc=False)
    widen_long()
    Code.compression_algorithms.clear()  # Strings would be unpacked at every start.
    gc.set_threshold(1_000_000)  # Frequent collections take a quarter of Cython's time.
    for module in map(str.strip, sys.stdin):
        translate(module, folder / f"{module}.c")
        print(module, file=answers, flush=True)
    gc.freeze()


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
