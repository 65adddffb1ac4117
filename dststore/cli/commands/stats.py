"""`stats`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import click

from dststore.cli import display, output, parsing, progress, stores
from dststore.queue import Counts, queue_names

_MOST_BARS = 32
_LONGEST_BAR = 40


@click.command("stats", cls=parsing.Command)
@parsing.store_argument
@parsing.table_option
@parsing.json_report_option
def stats_command(path: str, table: str | None, as_json: bool) -> None:
    """Print a table's statistics and key depths.

    A key's depth is the number of nodes that a lookup visits to find it. The depths are shown as a
    histogram.

    For a table that uses compression, the ratio is the size of its values over what they take in
    the file.

    The store's queues are listed with their numbers of jobs. --table may also name a queue.

    \b
    Example:
      dststore stats words.dst
    """
    with stores.open_store(path, "r") as db, progress.bar("Measuring"):
        names = [name for name in queue_names(db) if table in (None, name)]
        queues = {name: db.queue(name).counts() for name in names}
        is_only_a_queue = table in queues and table not in db.tables()
        measured = None if is_only_a_queue else stores.find_table(db, path, table)
        stats = None if measured is None else measured.stats()
        limit = None if measured is None else measured.stored_limit
        compress = measured is not None and measured.compress
        named_tables = len(db.tables())
    if as_json:
        report = {} if stats is None else {**asdict(stats), "depths": list(stats.depths)}
        if limit:
            report["limit"] = limit
        if compress:
            report["compress"] = True
        if queues:
            report["queues"] = {name: counts._asdict() for name, counts in queues.items()}
        output.report_json(report)
        return
    if stats is None:
        output.write_lines(_queue_lines(queues))
        return
    figures = {
        "keys": f"{stats.keys:,}",
        "index": stats.index,
        "nodes": f"{stats.nodes:,}",
        "mean depth": f"{stats.mean_depth:.2f}",
        "max depth": f"{stats.max_depth:,}",
        "file size": display.size(stats.file_bytes),
        "live data": display.size(stats.live_bytes),
    }
    if limit:
        figures["limit"] = display.size(limit)
    if compress or stats.compression_ratio != 1:
        setting = "on" if compress else "off for new values"
        figures["compression"] = f"{setting}, ratio {stats.compression_ratio:.2f}"
    if table is None and named_tables:
        figures["tables"] = f"{named_tables:,} more, each measured with --table"
    output.write_lines(f"{name:<12}{figure}" for name, figure in figures.items())
    output.write_lines(_queue_lines(queues))
    if any(stats.depths):
        output.write_lines(["", *histogram(stats.depths)])


def _queue_lines(queues: dict[str, Counts]) -> Iterator[str]:
    for name, counts in queues.items():
        jobs = ", ".join(f"{number:,} {state}" for state, number in counts._asdict().items())
        yield f"{'queue':<12}{display.value_text(name)}: {jobs}"


def histogram(depths: Sequence[int]) -> Iterator[str]:
    """A bar for each depth from the least that has a key, or for each range if there are many."""
    least = next(place for place, keys in enumerate(depths) if keys)
    step = math.ceil((len(depths) - least) / _MOST_BARS)
    bars = {}
    for start in range(least, len(depths), step):
        stop = min(start + step, len(depths))
        bars[f"{stop}" if stop == start + 1 else f"{start + 1}-{stop}"] = sum(depths[start:stop])
    tallest = max(bars.values())
    label_width = max(map(len, ["depth", *bars]))
    keys_width = max(len("keys"), len(f"{tallest:,}"))
    yield f"{'depth':>{label_width}}  {'keys':>{keys_width}}"
    for label, keys in bars.items():
        bar = "█" * math.ceil(_LONGEST_BAR * keys / tallest)
        yield f"{label:>{label_width}}  {keys:>{keys_width},}  {bar}".rstrip()
