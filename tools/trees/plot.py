"""The page's plot: depths beside the paper's, and the time of a hit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tools.trees import paper
from tools.trees.experiments import Trial, largest, ratios

# The Okabe-Ito colours, which stay apart for colour-blind readers.
_COLOURS = {
    "red-black": "#999999",
    "dst-msb": "#E69F00",
    "dst-lsb": "#56B4E9",
    "sorted": "#009E73",
    "dst": "#0072B2",
    "tst": "#CC79A7",
}
_BAR_WIDTH = 0.14


def draw(trials: Sequence[Trial], path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    depth_axes, time_axes = figure.subplots(2, sharex=True)
    _draw_depths(depth_axes, trials)
    _draw_times(time_axes, trials)
    for axes in (depth_axes, time_axes):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#E5E5E5")
        axes.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=len(_COLOURS) + 1, frameon=False)
    # Text as text and fixed ids keep the file small and its changes few.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "trees"}):
        figure.savefig(path, metadata={"Date": None})


def _draw_depths(axes: Axes, trials: Sequence[Trial]) -> None:
    published = []
    for tree, colour in _COLOURS.items():
        heights = [ratios(trials, run, tree)[0] for run in paper.RATIOS]
        axes.bar(_places(tree), heights, _BAR_WIDTH, color=colour, label=tree)
        for place, row in zip(_places(tree), paper.RATIOS.values(), strict=True):
            if tree in row:
                published.append((place, row[tree][0]))
    axes.scatter(*zip(*published, strict=True), s=14, color="black", zorder=3, label="the paper")
    axes.axhline(1, color="black", linewidth=0.6)
    axes.set_ylabel("mean depth (AVL = 1)")


def _draw_times(axes: Axes, trials: Sequence[Trial]) -> None:
    shown = [largest(trials, run) for run in paper.RATIOS]
    for tree in shown[0].times:
        heights = [trial.times[tree]["hits"] for trial in shown]
        axes.bar(_places(tree), heights, _BAR_WIDTH, color=_COLOURS[tree])
    axes.set_ylabel("nanoseconds per hit")
    axes.set_xticks(range(len(shown)), [_caption(trial) for trial in shown])


def _places(tree: str) -> list[float]:
    offset = (list(_COLOURS).index(tree) - (len(_COLOURS) - 1) / 2) * _BAR_WIDTH
    return [group + offset for group in range(len(paper.RATIOS))]


def _caption(trial: Trial) -> str:
    kind = "words" if trial.run == "S4" else "integers" if trial.run[0] == "I" else "strings"
    order = ("random", "ascending", "descending", "list order")[int(trial.run[1]) - 1]
    return f"{trial.run}: {kind}\n{order}\n{trial.size:,}"
