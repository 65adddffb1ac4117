"""Working out, from the start of a CSV file, what separates its cells and where its header is."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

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
    comment: str | None = None
    columns: int = 0  # that have a name, or cells in the sample

    def split(self, lines: Iterable[str]) -> Iterator[NumberedCells]:
        """Each row that is not blank, from the header on, with the line on which it begins."""
        line = self.skip + 1

        def without_comments(source: Iterable[str], mark: str) -> Iterator[str]:
            for number, text in enumerate(source, line):  # Within a quoted cell, it is no mark.
                yield "\n" if number == line and text.startswith(mark) else text

        lines = islice(lines, self.skip, None)
        csv.field_size_limit(_LONGEST_CELL)
        reader = csv.reader(
            without_comments(lines, self.comment) if self.comment else lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=self.spaced,
            strict=True,
        )
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield line, cells
                line = self.skip + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                line,
                f"bad quoting in this row ({error}); mend it, "
                "or add --no-quotes if quotation marks are ordinary text in this file",
            ) from None


@dataclass(frozen=True)
class _Reading:
    """How well the sample reads with one delimiter."""

    layout: Layout
    has_columns: bool  # the header has every column that was asked for
    even_rows: int  # rows as wide as the header, itself included; 0 if there is one column
    doubt: InputError | None = None  # of which line is the header
    is_headless: bool = False  # whether the header looks like data

    @property
    def merit(self) -> tuple[bool, int]:
        return self.has_columns, self.even_rows


def detect(lines: list[str], options: Options, notes: Notes) -> Layout:
    """The layout of the file that begins with `lines`."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        lines = ["\n", *lines[1:]]  # Excel's hint is no row, with or without a header.
        options = replace(options, delimiter=options.delimiter or hint[1])
    usual = "\t" if options.format == "tsv" else ","
    readings = [_try(delimiter, lines, options) for delimiter in options.delimiter or _DELIMITERS]
    readings.sort(key=lambda each: (each.merit, each.layout.delimiter == usual), reverse=True)
    best, *others = readings
    tabs_as_named = best.layout.delimiter == usual == "\t"
    if others and best.even_rows and others[0].merit == best.merit and not tabs_as_named:
        raise InputError(
            best.layout.skip + 1,
            f"cells could be separated by {best.layout.delimiter!r} or by "
            f"{others[0].layout.delimiter!r}; say which with --delimiter",
        )
    if best.doubt is not None:
        raise best.doubt
    line = best.layout.skip + 1
    if options.header and options.skip is None and line > 1:
        notes.add("header", f"the header is on line {line}")
    if best.is_headless:
        notes.add("headless", f"line {line} looks like a row, but is the header (see --no-header)")
    return best.layout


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
    layout = Layout(delimiter, options.quotes, options.skip or 0, comment=options.comment)
    rows = _sample(layout, lines)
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
        doubt = _doubt_of_comments(rows, place, options) or doubt
    line, header = rows[place]
    body = [cells for _, cells in rows[place + 1 :]]
    spaced = len(header) > 1 and all(cell.startswith(" ") for cell in header[1:])
    if options.row_names:
        header = ["", *header]
    count = max(width(cells) for cells in [header, *body] if len(cells) <= len(header))
    even_rows = sum(width(cells) <= count <= len(cells) for cells in [header, *body])
    return _Reading(
        replace(layout, skip=line - 1, spaced=spaced, columns=count),
        _names_all(header, wanted),
        even_rows * (count > 1),
        doubt,
        options.header and not wanted and headers.is_like_data(header[:1], body),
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
    rows: list[NumberedCells], place: int, options: Options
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
            return _comment_error(line, mark, f"--skip {line - 1} if it is the header")
    above = {headers.comment_mark(cells[0]) for _, cells in rows[:place]}
    for later, cells in rows[place + 1 :]:
        if (mark := headers.spaced_comment_mark(cells[0])) and mark in above:
            return _comment_error(later, mark, f"--skip {line - 1} to store it as a row")
    return None


def _comment_error(line: int, mark: str, otherwise: str) -> InputError:
    return InputError(
        line,
        f"this looks like a comment; add --comment '{mark}' to skip such lines, or {otherwise}",
    )


def _sample(layout: Layout, lines: list[str]) -> list[NumberedCells]:
    """The first rows, passing over bad quoting: it may be in a title, or the sample's cut end."""
    rows: list[NumberedCells] = []
    for _ in range(_SAMPLE_ROWS):
        try:
            rows.extend(islice(layout.split(lines), _SAMPLE_ROWS - len(rows)))
            break
        except InputError as error:
            rows.append((error.line, lines[error.line - 1].rstrip("\n").split(layout.delimiter)))
            layout = replace(layout, skip=error.line)
    return rows


def _header_by_names(rows: list[NumberedCells], wanted: list[str]) -> int | None:
    """The place of the row that has the wanted names, unless it is in the midst of the data."""
    named = [place for place, (_, cells) in enumerate(rows) if _names_all(cells, wanted)]
    if not wanted or not named:
        return None
    usual_width = _usual_width(rows)
    place = next((place for place in named if len(rows[place][1]) >= usual_width), named[0])
    line, header = rows[place]
    as_wide_above = sum(width(cells) >= width(header) for _, cells in rows[:place])
    return place if as_wide_above <= 1 or line > rows[place - 1][0] + 1 else None


def _header_by_shape(rows: list[NumberedCells], has_row_names: bool) -> int:
    """The place of the first row that is no title: one cell, or a narrow row that stands apart."""
    usual_width = _usual_width(rows)
    if usual_width == 1:
        return 0
    if has_row_names:
        return next((at for at, (_, cells) in enumerate(rows) if len(cells) == usual_width - 1), 0)
    for place, (line, cells) in enumerate(rows[:-1]):
        stands_apart = rows[place + 1][0] > line + 1 or cells[0].startswith("#")
        if width(cells) > 1 and not (stands_apart and _is_narrower(cells, rows[place + 1 :])):
            return place
    return 0


def _usual_width(rows: list[NumberedCells]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda count: (widths[count], count))


def _is_narrower(cells: list[str], later: list[NumberedCells]) -> bool:
    return 2 * sum(width(cells) < width(other) for _, other in later) > len(later)


def _names_all(cells: list[str], wanted: list[str]) -> bool:
    names = [cell.strip().strip('"') for cell in cells]
    return all(columns.matches(name, names) for name in wanted)
