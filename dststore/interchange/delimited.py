"""Rows from CSV and TSV. Cells stay text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain

from dststore import Key
from dststore.interchange import columns, headers, layout
from dststore.interchange.census import Census
from dststore.interchange.keys import parse_key
from dststore.interchange.records import InputError, Notes, Options, Row
from dststore.interchange.text import Text

_TOTALS = ("total", "totals", "grand total", "sum")


def read(text: Text, options: Options, notes: Notes, census: Census | None) -> Iterator[Row]:
    """Yield the rows. `census` hears of them all if the key column is a guess."""
    shape = layout.detect(text.head_lines(), options, notes)
    rows = shape.split(text.lines())
    first = next(rows, None)
    if first is None:
        return
    header = _Header(*first, shape, options)
    if not options.header:
        rows = chain([first], rows)
    make_key, make_value = header.key_maker(), header.value_maker()
    if options.keys:
        census = None
    else:
        notes.add("key", f"the key is column {header.names[0]!r}")
    if census is not None:
        census.begin(header.line, header.names[: header.count])

    line, cells = first
    for line, cells in rows:
        is_repeat = header.is_repeated_by(cells)
        if len(cells) != header.count:
            cells = header.fit(line, cells)
        try:
            key = make_key(cells)
        except ValueError as error:
            advice = "; this line repeats the header, so remove it" if is_repeat else ""
            raise InputError(line, f"{error}{advice}") from None
        value = make_value(cells)
        if is_repeat:
            notes.add("repeat", f"line {line} repeats the header, and was stored as a row")
        notes.check_key(line, key)
        _check_cells(line, cells, shape, notes)
        if census is not None:
            census.add(cells, value)
        yield Row(line, key, value, options.table)
    if line > header.line and cells[0].strip(" :").casefold() in _TOTALS:
        notes.add("total", f"line {line} looks like a total, and was stored as a row")


class _Header:
    """The names of the columns. One with no name, such as pandas' index, goes by its number."""

    def __init__(self, line: int, cells: list[str], shape: layout.Layout, options: Options) -> None:
        self.line = line
        self._options = options
        self._folded = _folded(cells) if options.header else None
        self._last_name = cells[-1]
        if not options.header:
            cells = [""] * len(cells)
        elif options.row_names:
            cells = ["", *cells]
        self.names = [cell.strip() or str(number) for number, cell in enumerate(cells, 1)]
        self.count = max(layout.width(cells), shape.columns) if options.header else len(cells)

    def key_maker(self) -> Callable[[list[str]], Key]:
        places = self._places(self._options.keys, "--key") or [0]
        parts = list(zip(places, self._options.key_types, strict=True))
        if len(parts) > 1:
            return lambda cells: tuple(parse_key(cells[place], kind) for place, kind in parts)
        [(place, kind)] = parts
        return lambda cells: parse_key(cells[place], kind)

    def value_maker(self) -> Callable[[list[str]], str | dict[str, str]]:
        names, places = self.names, self._places(self._options.values, "--value")
        if len(places) == 1:
            return lambda cells: cells[places[0]]
        _refuse_repeats([names[place] for place in places] or names, names, self.line)
        if places:
            return lambda cells: {names[place]: cells[place] for place in places}
        return lambda cells: dict(zip(names, cells, strict=False))

    def _places(self, wanted: tuple[str, ...], option: str) -> list[int]:
        return [_place(name, self.names[: self.count], option, self.line) for name in wanted]

    def is_repeated_by(self, cells: list[str]) -> bool:
        """As where files were joined, with or without their byte-order marks."""
        return cells[-1] == self._last_name and _folded(cells) == self._folded

    def fit(self, line: int, cells: list[str]) -> list[str]:
        """Give a row a cell for each column, if that loses nothing and guesses nothing."""
        count, filled = self.count, layout.width(cells)
        if filled > count and len(cells) <= len(self.names):
            return cells[:filled]  # A column with no name has been empty until now.
        if filled > count:
            advice = (
                "quote cells that hold the delimiter, or set --delimiter, "
                "or --skip the lines above the real header"
            )
            if filled == count + 1 and line == self.line + 1 and self._options.header:
                advice += ", or add --row-names if the header does not name the first column"
        elif len(cells) < count and not self._options.pad:
            advice = "remove the line if it is no row, or add --pad to take missing cells as empty"
        else:
            return (cells + [""] * count)[:count]
        if mark := headers.comment_mark(cells[0]):
            advice = f"if it is a comment, add --comment '{mark}'; otherwise {advice}"
        found = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
        raise InputError(line, f"{found}, but line {self.line} has {count}; {advice}")


def _folded(cells: list[str]) -> list[str]:
    return [cell.strip(' "\ufeff').casefold() for cell in cells[: layout.width(cells)]]


def _check_cells(line: int, cells: list[str], shape: layout.Layout, notes: Notes) -> None:
    if mark := headers.spaced_comment_mark(cells[0]):
        notes.add_comment(line, mark)
    joined = "".join(cells)
    breaks = joined.count("\n")
    # TSV seldom has quoting. In CSV, a swallowed row shows by its delimiters.
    if breaks and (
        shape.delimiter == "\t" or joined.count(shape.delimiter) >= breaks * (len(cells) - 1)
    ):
        notes.add(
            "long cell",
            f"a quoted cell spans lines {line} to {line + breaks} "
            "(add --no-quotes if quotation marks are ordinary text)",
        )


def _place(wanted: str, names: list[str], option: str, line: int) -> int:
    numbers = [str(number) for number in range(1, len(names) + 1)]
    if wanted in numbers and wanted not in names:
        return numbers.index(wanted)
    name = columns.find(wanted, names, option, line)
    _refuse_repeats([name], names, line)
    return names.index(name)


def _refuse_repeats(used: list[str], names: list[str], line: int) -> None:
    counts = Counter(names)
    for name in used:
        if counts[name] > 1:
            raise InputError(
                line,
                f"{counts[name]} columns are named {name!r}; rename them, give --key and --value "
                "by number, or add --no-header if this line is data",
            )
