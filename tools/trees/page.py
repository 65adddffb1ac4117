"""The results as Markdown, and their places in the manual."""

from __future__ import annotations

import contextlib
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import dststore
from tools.trees import paper, stores
from tools.trees.experiments import Trial, gaps, largest, ratios
from tools.trees.phases import PHASES

BUILD = "compiled" if dststore.COMPILED else "uncompiled"
_OUR_TREES = ("dst-msb", "dst-lsb", "sorted", "dst", "tst")

# Each page of the manual, and the sections that it shows.
PAGES = {
    "indexes.md": ("stores", "bounds"),
    "experiments.md": ("setting", "mean depth", "greatest depth", "times"),
}


def sections(trials: Sequence[Trial], survey: stores.Survey) -> dict[str, str]:
    return {
        "setting": _setting(trials),
        "mean depth": _ratio_table(trials, 0) + "\n\n" + _agreement(trials),
        "greatest depth": _ratio_table(trials, 1),
        "times": _time_table(trials),
        "stores": _store_table(survey),
        "bounds": _bound_table(survey),
    }


def rewrite(docs: Path, texts: Mapping[str, str]) -> None:
    for name, shown in PAGES.items():
        path = docs / name
        filled = fill(path.read_text(encoding="utf-8"), {each: texts[each] for each in shown})
        path.write_text(filled, encoding="utf-8")


def fill(page: str, texts: Mapping[str, str]) -> str:
    """Put each text between the page's `<!-- NAME -->` and the next `<!-- end -->`."""
    for name, text in texts.items():
        place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if place is None:
            raise ValueError(f"the page has no place marked <!-- {name} -->")
        page = f"{page[: place.start(1)]}\n{text}\n\n{page[place.end(1) :]}"
    return page


def _setting(trials: Sequence[Trial]) -> str:
    def sizes(run: str) -> str:
        return " / ".join(f"{trial.size:,}" for trial in trials if trial.run == run)

    orders = "random, ascending, descending"
    rows = [
        ("I1, I2, I3", "random 32-bit integers", orders, sizes("I1")),
        ("S1, S2, S3", "20 random printable ASCII characters", orders, sizes("S1")),
        ("S4", "Debian's `wamerican`", "as in the list", sizes("S4")),
    ]
    return (
        f"{_table(('run', 'keys', 'order', 'sizes'), rows, 4)}\n\n"
        f"Measured with the {BUILD} build on {_processor()} ({os.cpu_count()} cores), "
        f"{platform.system()}, Python {platform.python_version()}."
    )


def _processor() -> str:
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.machine()


def _ratio_table(trials: Sequence[Trial], measure: int) -> str:
    trees = ("red-black", "plain BST", *_OUR_TREES)
    rows = []
    for run, published in paper.RATIOS.items():
        depths = largest(trials, run).depths
        row = [run, f"{depths['AVL'].greatest}" if measure else f"{depths['AVL'].mean:.1f}"]
        for tree in trees:
            ours = _ratio(ratios(trials, run, tree)[measure]) if tree in depths else ""
            row.append(
                f"{ours} ({_ratio(published[tree][measure])})" if tree in published else ours
            )
        rows.append(row)
    return _table(("run", "AVL depth", *map(_heading, trees)), rows, 1)


def _agreement(trials: Sequence[Trial]) -> str:
    (run, tree), gap = max(gaps(trials).items(), key=lambda item: item[1])
    return f"In I1 to I3 the widest gap from the paper is {gap:.3f} ({_heading(tree)}, {run})."


def _time_table(trials: Sequence[Trial]) -> str:
    rows = []
    for run in paper.RATIOS:
        times = largest(trials, run).times
        for tree in _OUR_TREES:
            figures = (f"{times[tree][phase]:,.0f}" for phase in PHASES)
            rows.append((run if tree == _OUR_TREES[0] else "", _heading(tree), *figures))
    return _table(("run", "index", *PHASES), rows, 2)


def _store_table(survey: stores.Survey) -> str:
    rows = [
        (
            name,
            f"{by_index['dst'].keys:,}",
            *(f"{stats.mean_depth:.1f} / {stats.max_depth}" for stats in by_index.values()),
        )
        for name, by_index in survey.items()
        if len(by_index) == len(dststore.INDEXES)
    ]
    return _table(("keys", "count", *map(_heading, dststore.INDEXES)), rows, 1)


def _bound_table(survey: stores.Survey) -> str:
    rows = [
        (_heading(b.index), b.keys, b.measure, f"{b.measured:.3g}", f"{b.limit:.3g}")
        for b in stores.bounds(survey)
    ]
    return _table(("index", "keys", "measure", "measured", "at most"), rows, 3)


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio < 100 else f"{ratio:,.0f}"


def _heading(tree: str) -> str:
    return f'`"{tree}"`' if tree in dststore.INDEXES else tree


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    rule = ["---" if column < text_columns else "--:" for column in range(len(headings))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))
