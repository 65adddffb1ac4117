"""Brings each module's object file up to date, on all cores."""

import contextlib
import hashlib
import os
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython

from tools.compiling import translation
from tools.compiling.progress import Progress
from tools.compiling.toolchain import Toolchain

MOST_WORKERS = 16  # Each takes some hundred megabytes.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Stamp:
    """Lies beside a product, and holds a digest of all that it was made from."""

    def __init__(self, product: Path, settings: str, inputs: list[Path]) -> None:
        self._product, self._path = product, product.with_name(f"{product.name}.stamp")
        parts = [settings.encode(), *(path.read_bytes() for path in inputs)]
        self._digest = " ".join(hashlib.sha256(part).hexdigest() for part in parts)

    def is_current(self) -> bool:
        exists = self._product.exists() and self._path.exists()
        return exists and self._path.read_text() == self._digest

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

    def write(self) -> None:
        self._path.write_text(self._digest)


class Unit:
    """One module. If a change leaves its C as it was, that is not compiled again."""

    def __init__(self, module: str, folder: Path, toolchain: Toolchain) -> None:
        self.module, self._toolchain = module, toolchain
        self._source = folder / f"{module}.c"
        self.object = toolchain.object_of(self._source)
        inputs = translation.inputs_of(module)
        self.size = sum(path.stat().st_size for path in inputs if path.suffix != ".pxd")
        self._translated = Stamp(self._source, Cython.__version__, inputs)

    def _compiled(self) -> Stamp:
        inputs = [self._source, *self._toolchain.headers]
        return Stamp(self.object, self._toolchain.settings, inputs)

    def is_current(self) -> bool:
        return self._translated.is_current() and self._compiled().is_current()

    def update(self, translator: translation.Translator) -> None:
        if not self._translated.is_current():
            self._translated.remove()
            translator.translate(self.module)
            self._translated.write()
        if not (compiled := self._compiled()).is_current():
            compiled.remove()
            self._toolchain.compile(self._source)
            compiled.write()


def make_objects(modules: list[str], folder: Path, toolchain: Toolchain) -> list[Path]:
    units = [Unit(module, folder, toolchain) for module in modules]
    stale = [unit for unit in units if not unit.is_current()]
    # The largest go first, so that the workers end together.
    pending = deque(sorted(stale, key=lambda unit: -unit.size))
    progress = Progress(len(pending))

    def work() -> None:
        with contextlib.closing(translation.Translator(folder)) as translator:
            try:
                while unit := _take(pending):
                    unit.update(translator)
                    progress.advance(unit.module)
            finally:
                pending.clear()  # A failure stops the others too.

    if workers := min(cores(), MOST_WORKERS, len(pending)):
        toolchain.prepare()
        with ThreadPoolExecutor(workers) as pool:
            try:
                for worker in [pool.submit(work) for _ in range(workers)]:
                    worker.result()
            finally:
                pending.clear()
    return [unit.object for unit in units]


def _take(pending: deque[Unit]) -> Unit | None:
    try:
        return pending.popleft()
    except IndexError:
        return None
