"""Working out, from the start of a CSV file, what separates its cells and where its header is."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse, islice

from dststore.interchange import columns, headers
from dststore.interchange.records import InputError, Notes, Options

_DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 200
_LONGEST_CELL = 1 << 30

NumberedCells = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    quotes: bool
    skip: int = 0  # lines above the header
    spaced: bool = False  # whether a space follows each delimiter
    escape: str | None = None
    comments: tuple[str, ...] = ()
    columns: int = 0  # that have a name, or cells in the sample


class QuotingError(InputError):
    """A row cannot be split into cells."""


class Splitter:
    """Each row that is not blank, from the header on, with the line on which it begins."""

    def __init__(self, layout: Layout, lines: Iterable[str]) -> None:
        self._layout = layout
        self._lines = islice(lines, layout.skip, None)
        self.source: list[str] = []  # the lines of the latest row, as the file has them
        self.idle_escape: tuple[int, str] | None = None  # the first that escaped nothing
        self._line = layout.skip + 1

    def __iter__(self) -> Iterator[NumberedCells]:
        layout, source = self._layout, self.source
        csv.field_size_limit(_LONGEST_CELL)
        reader = csv.reader(
            self._feed(),
            delimiter=layout.delimiter,
            quoting=csv.QUOTE_MINIMAL if layout.quotes else csv.QUOTE_NONE,
            escapechar=layout.escape,
            skipinitialspace=layout.spaced,
            strict=True,
        )
        try:
            for cells in reader:
                if cells and (cells[0].strip() or any(map(str.strip, cells))):
                    yield self._line, cells
                self._line += len(source)
                source.clear()
        except csv.Error as error:
            raise QuotingError(self._line, f"bad quoting in this row ({error})") from None

    def onward(self) -> list[str]:
        """The latest row's lines and some that follow. No more rows can be read after this."""
        return [*self.source, *islice(self._lines, _SAMPLE_ROWS)]

    def _feed(self) -> Iterator[str]:
        """The lines for the csv module, each added to `source` as it is taken."""
        lines = filterfalse(self.source.append, self._lines)  # Every line passes.
        return self._respelled(lines) if self._layout.comments or self._layout.escape else lines

    def _respelled(self, lines: Iterator[str]) -> Iterator[str]:
        source, comments, escape = self.source, self._layout.comments, self._layout.escape
        for text in lines:
            if comments and len(source) == 1 and text.startswith(comments):
                yield "\n"  # Within a quoted cell, it is no mark.
            elif escape and escape in text:
                yield re.sub(f"(?s){re.escape(escape)}.?", self._respell, text)
            else:
                yield text

    def _respell(self, pair: re.Match[str]) -> str:
        """The csv module drops an escape before any character, as in C:\\new. Keep those."""
        escape, escaped = pair[0][0], pair[0][1:]
        if escaped in ('"', "\r", "\n", escape, self._layout.delimiter):
            return pair[0]
        self.idle_escape = self.idle_escape or (self._line, pair[0])
        return escape + pair[0]


@dataclass(frozen=True)
class _Reading:
    """How well the sample reads with one delimiter."""

    layout: Layout
    has_columns: bool  # the header has every column that was asked for
    even_rows: int  # rows as wide as the header, itself included; 0 if there is one column
    doubt: InputError | None = None  # of which line is the header
    is_headless: bool = False  # whether the header looks like data
    is_whole: bool = False  # whether it has columns, every row is even, and none was passed over

    @property
    def merit(self) -> tuple[bool, int]:
        return self.has_columns, self.even_rows


def detect(lines: list[str], options: Options, notes: Notes) -> Layout:
    """The layout of the file that begins with `lines`."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        lines = ["\n", *lines[1:]]  # Excel's hint is no row, with or without a header.
        options = replace(options, delimiter=options.delimiter or hint[1])
    best = _best_reading(lines, options)
    if best.doubt is not None:
        raise best.doubt
    line = best.layout.skip + 1
    if options.header and options.skip is None and line > 1:
        notes.add("header", f"the header is on line {line}")
    if best.is_headless:
        advice = f"{headerless(best.layout)} stores it"
        notes.add("headless", f"line {line} looks like a row, but is the header ({advice})")
    if options.format == "tsv" and not options.delimiter and best.layout.delimiter != "\t":
        notes.add("delimiter", f"cells are separated by {best.layout.delimiter!r}, not by tabs")
    return best.layout


def headerless(layout: Layout) -> str:
    """The options that make a row of the header."""
    return f"--no-header --skip {layout.skip}" if layout.skip else "--no-header"


def is_a_remedy(mended: Layout, layout: Layout, head: list[str], onward: list[str]) -> bool:
    """Whether `mended` reads the first row of `onward`, and spoils none that `layout` reads."""
    excused = _misfits(replace(layout, skip=0), onward) - {1}
    return (
        _misfits(replace(mended, skip=0), onward) <= excused
        and _misfits(mended, head) <= _misfits(layout, head)
        and _attempts(layout, head)[:1] in (_attempts(mended, head)[:1], [(layout.skip + 1, None)])
    )


def _misfits(layout: Layout, lines: list[str]) -> set[int]:
    """The lines on which rows begin that lack a cell for each column, or cannot be split."""
    return {
        line
        for line, cells in _attempts(layout, lines)
        if cells is None or not width(cells) <= layout.columns <= len(cells)
    }


def _best_reading(lines: list[str], options: Options) -> _Reading:
    usual = "\t" if options.format == "tsv" else ","
    delimiters = options.delimiter or _DELIMITERS.replace(options.escape or "", "")
    readings = [_try(delimiter, lines, options) for delimiter in delimiters]
    readings.sort(key=lambda each: (each.merit, each.layout.delimiter == usual), reverse=True)
    best, *others = readings
    for each in readings:
        if each.layout.delimiter == usual == "\t" and each.even_rows:
            return each
    for other in others:
        # The names that were asked for may be the words of one cell, in a row of another table.
        is_around = other.is_whole and other.layout.skip < best.layout.skip
        if best.even_rows and (other.merit == best.merit or is_around):
            raise InputError(
                best.layout.skip + 1,
                f"cells could be separated by {best.layout.delimiter!r} or by "
                f"{other.layout.delimiter!r}; say which with --delimiter",
            )
    return best


def looks_like_a_table(lines: list[str]) -> bool:
    """Whether some delimiter splits nearly every line into the same number of cells."""
    filled = min(sum(1 for line in lines if line.strip()), _SAMPLE_ROWS)
    even_rows = max(_try(delimiter, lines, Options()).even_rows for delimiter in _DELIMITERS)
    return even_rows >= 2 and 3 * even_rows >= 2 * filled


def width(cells: list[str]) -> int:
    """The number of cells, less the blank ones that spreadsheets leave at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _try(delimiter: str, lines: list[str], options: Options) -> _Reading:
    layout = Layout(
        delimiter,
        options.quotes,
        options.skip or 0,
        escape=options.escape,
        comments=options.comments,
    )
    rows = sample(layout, lines)
    if not rows:
        return _Reading(layout, has_columns=False, even_rows=0)
    wanted = [name for name in options.columns if not name.isdigit()]  # Numbers also occur as data.
    place, doubt = 0, None
    if options.skip is None:
        if options.header:
            named = _header_by_names(rows, wanted)
            place = _header_by_shape(rows, options.row_names) if named is None else named
            if named is None:
                doubt = _doubt_of_title(rows, place) or _doubt_of_groups(rows[place:])
        doubt = _doubt_of_comments(rows, place, lines, options) or doubt
    line, header = rows[place]
    body = [cells for _, cells in rows[place + 1 :]]
    spaced = len(header) > 1 and all(cell.startswith(" ") for cell in header[1:])
    if options.row_names:
        header = ["", *header]
    table = [header, *body]
    if options.pad and not options.header:  # No row sets the width, and any may be short.
        count = max(map(width, table))
        split_rows = sum(len(cells) > 1 for cells in table)
        even_rows = split_rows if len(header) > 1 or 2 * split_rows > len(table) else 0
    else:
        count = max(width(cells) for cells in table if len(cells) <= len(header))
        even_rows = sum(width(cells) <= count <= len(cells) for cells in table)
    return _Reading(
        replace(layout, skip=line - 1, spaced=spaced, columns=count),
        _names_all(header, wanted),
        even_rows * (count > 1),
        doubt,
        options.header and not wanted and headers.is_like_data(header[:1], body),
        count > 1 and even_rows == len(rows),
    )


def _doubt_of_title(rows: list[NumberedCells], place: int) -> InputError | None:
    """What was passed over as a title may be a header that lacks a name, or its last names."""
    if not place:
        return None
    (title_line, title), (line, header), *below = rows[place - 1 :]
    if len(header) - len(title) not in (0, 1):
        return None
    body = [cells for _, cells in below]
    if not headers.is_like_data(header, body) and (
        headers.is_like_a_header(header, body)
        or line > title_line + 1
        or width(title) < width(header) - 1
        or headers.spaced_comment_mark(title[0])
    ):
        return None
    option = f"--skip {title_line - 1}"
    if len(title) < len(header):
        option = f"{option} --row-names" if title_line > 1 else "--row-names"
    return InputError(
        title_line,
        f"this could be a title, or a header that does not name every column; "
        f"add --skip {line - 1} if it is a title, or {option} if it is the header",
    )


def _doubt_of_groups(rows: list[NumberedCells]) -> InputError | None:
    """Merged cells that group the columns are saved as a row with gaps, above the header."""
    if len(rows) < 3:
        return None
    (line, first), (_, second), *below = rows
    has_gaps = not all(map(str.strip, first[1 : width(second)]))
    if has_gaps and headers.is_like_a_header(second, [cells for _, cells in below]):
        return InputError(
            line,
            f"this could group the columns of a header below it; add --skip {line} if it does, "
            f"or --skip {line - 1} if it is the header",
        )
    return None


def _doubt_of_comments(
    rows: list[NumberedCells], place: int, lines: list[str], options: Options
) -> InputError | None:
    """A comment that holds a delimiter can pass for the header, or for a row."""
    line, header = rows[place]
    body = [cells for _, cells in rows[place + 1 :]]
    mark = headers.comment_mark(header[0])
    if mark and body and header[0] != mark and options.header:  # "#" alone names a column.
        is_comment = headers.is_like_a_header(body[0], body[1:]) or (
            headers.spaced_comment_mark(header[0]) and not headers.is_like_data(body[0], body[1:])
        )
        if is_comment:
            option = headers.comment_option(lines[line - 1], lines) or f"--skip {line}"
            return _comment_error(line, option, f"--skip {line - 1} if it is the header")
    above = {headers.comment_mark(cells[0]) for _, cells in rows[:place]}
    for later, _ in rows[place + 1 :]:
        text = lines[later - 1]
        if (mark := headers.spaced_comment_mark(text)) and mark in above:
            skipping = headers.comment_option(text, lines)
            return _comment_error(later, skipping, f"--skip {line - 1} to store it as a row")
    return None


def _comment_error(line: int, option: str | None, otherwise: str) -> InputError:
    return InputError(line, f"this looks like a comment; add {option} to skip it, or {otherwise}")


def sample(layout: Layout, lines: list[str]) -> list[NumberedCells]:
    """The first rows, passing over bad quoting: it may be in a title, or the sample's cut end."""
    return [
        (line, cells or lines[line - 1].rstrip("\n").split(layout.delimiter))
        for line, cells in _attempts(layout, lines)
    ]


def _attempts(layout: Layout, lines: list[str]) -> list[tuple[int, list[str] | None]]:
    """The first rows, with None for one that cannot be split."""
    rows: list[tuple[int, list[str] | None]] = []
    for _ in range(_SAMPLE_ROWS):
        try:
            rows.extend(islice(Splitter(layout, lines), _SAMPLE_ROWS - len(rows)))
            break
        except QuotingError as error:
            rows.append((error.line, None))
            layout = replace(layout, skip=error.line)
    return rows


def _header_by_names(rows: list[NumberedCells], wanted: list[str]) -> int | None:
    """The place of the row that has the wanted names, unless it is in the midst of the data."""
    named = [place for place, (_, cells) in enumerate(rows) if _names_all(cells, wanted)]
    if not wanted or not named:
        return None
    usual_width = commonest_width(rows)
    place = next((place for place in named if len(rows[place][1]) >= usual_width), named[0])
    line, header = rows[place]
    as_wide_above = sum(width(cells) >= width(header) for _, cells in rows[:place])
    return place if as_wide_above <= 1 or line > rows[place - 1][0] + 1 else None


def _header_by_shape(rows: list[NumberedCells], has_row_names: bool) -> int:
    """The place of the first row that is no title: one cell, or a narrow row that stands apart."""
    usual_width = commonest_width(rows)
    if usual_width == 1:
        return 0
    if has_row_names:
        return next((at for at, (_, cells) in enumerate(rows) if len(cells) == usual_width - 1), 0)
    for place, (line, cells) in enumerate(rows[:-1]):
        stands_apart = rows[place + 1][0] > line + 1 or cells[0].startswith("#")
        if width(cells) > 1 and not (stands_apart and _is_narrower(cells, rows[place + 1 :])):
            return place
    return 0


def commonest_width(rows: list[NumberedCells]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda count: (widths[count], count))


def _is_narrower(cells: list[str], later: list[NumberedCells]) -> bool:
    return 2 * sum(width(cells) < width(other) for _, other in later) > len(later)


def _names_all(cells: list[str], wanted: list[str]) -> bool:
    names = [cell.strip().strip('"') for cell in cells]
    return all(columns.matches(name, names) for name in wanted)
