"""Rows from CSV and TSV. Cells stay text, unless the options give them types."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter

from dststore import Key
from dststore.interchange import columns, headers
from dststore.interchange.delimited import layout, sheet
from dststore.interchange.delimited.census import Census
from dststore.interchange.delimited.conversion import Conversion
from dststore.interchange.headers import COMMENT_INITIALS
from dststore.interchange.keys import parse_key
from dststore.interchange.records import InputError, Notes, Options, Row
from dststore.interchange.text import Text

_TOTALS = ("total", "totals", "grand total", "sum")


def read_rows(text: Text, options: Options, notes: Notes, census: Census | None) -> Iterator[Row]:
    """Yield the rows. `census` hears of them all if the key column is a guess."""
    head = text.head_lines()
    shape = layout.detect(head, options, notes)
    splitter = layout.Splitter(shape, text.exact_lines())
    adviser = _Adviser(splitter, shape, head, options, notes)
    try:
        yield from _rows(iter(splitter), shape, adviser, options, notes, census)
    except layout.QuotingError as error:
        raise InputError(error.line, f"{error.cause}; {adviser.on_quoting()}") from None
    if splitter.idle_escape:
        line, pair = splitter.idle_escape
        notes.add("idle escape", f"{pair} on line {line} escapes nothing, and was kept")


def _rows(
    rows: Iterator[layout.NumberedCells],
    shape: layout.Layout,
    adviser: _Adviser,
    options: Options,
    notes: Notes,
    census: Census | None,
) -> Iterator[Row]:
    first = next(rows, None)
    if first is None:
        return iter(())
    header = _Header(*first, shape, options)
    if not options.header:
        rows = chain([first], rows)
    as_text = _text_rows(rows, header, adviser, options, notes, census)
    if options.types or options.infer:
        return _typed_rows(as_text, header, shape, options, notes)
    return as_text


def _typed_rows(
    as_text: Iterator[Row], header: _Header, shape: layout.Layout, options: Options, notes: Notes
) -> Iterator[Row]:
    conversion = Conversion(header.stated_types(), header.sole_value())
    if options.infer:
        yield from conversion.of_all(as_text, shape.delimiter, notes)
    else:
        yield from conversion.of_stated(as_text)
    if not options.key_type and list(map(conversion.kind_of, header.key_names())) == ["int"]:
        notes.add("text keys", "the keys are text (--key-type int converts them)")


def _text_rows(
    rows: Iterator[layout.NumberedCells],
    header: _Header,
    adviser: _Adviser,
    options: Options,
    notes: Notes,
    census: Census | None,
) -> Iterator[Row]:
    make_key, make_value = header.key_maker(), header.value_maker()
    if options.keys or options.row_numbers:
        census = None
    else:
        notes.add("key", f"the key is column {header.names[0]!r}")
    if census is not None:
        census.begin(header.line, header.names[: header.count], header.value_places())

    line, count, last_name, table = header.line, header.count, header.last_name, options.table
    source = adviser.source
    new_row = tuple.__new__  # Calling `Row` runs Python code, and costs twice as much.
    for line, cells in rows:
        is_repeat = cells[-1] == last_name and header.is_repeated_by(cells)
        if len(cells) != count:
            fitted = header.fit(cells)
            if fitted is None:
                raise adviser.misfit(line, cells, header)
            cells = fitted
        try:
            key = make_key(cells)
        except ValueError as error:
            advice = "; this line repeats the header, so remove it" if is_repeat else ""
            raise InputError(line, f"{error}{advice}") from None
        value = make_value(cells)
        if is_repeat:
            notes.add("repeat", f"line {line} repeats the header, and was stored as a row")
        if type(key) is not str or not key or key != key.strip():
            notes.check_key(line, key)
        text = source[0]
        if len(source) > 1 or "'" in text or "\\" in text or cells[0][:1] in COMMENT_INITIALS:
            adviser.check(line, cells)
        if census is not None:
            census.add(cells)
        yield new_row(Row, (line, key, value, table, None))
    if line > header.line and cells[0].strip(" :").casefold() in _TOTALS:
        notes.add("total", f"line {line} looks like a total, and was stored as a row")


class _Header:
    """The names of the columns. One with no name, such as pandas' index, goes by its number."""

    def __init__(self, line: int, cells: list[str], shape: layout.Layout, options: Options) -> None:
        self.line = line
        self._shape = shape
        self._options = options
        self._folded = _folded(cells) if options.header else None
        self.last_name = cells[-1]
        if not options.header:
            cells = [""] * max(len(cells), shape.columns)
        elif options.row_names:
            cells = ["", *cells]
        self.names = [cell.strip() or str(number) for number, cell in enumerate(cells, 1)]
        self.count = max(layout.width(cells), shape.columns) if options.header else len(cells)

    def key_maker(self) -> Callable[[list[str]], Key | None]:
        if self._options.row_numbers:
            return lambda cells: None
        parts = list(zip(self._key_places(), self._options.key_types, strict=True))
        if len(parts) > 1:
            return lambda cells: tuple(parse_key(cells[place], kind) for place, kind in parts)
        [(place, kind)] = parts
        if kind in (None, "str"):
            return itemgetter(place)
        return lambda cells: parse_key(cells[place], kind)

    def value_maker(self) -> Callable[[list[str]], str | dict[str, str]]:
        names, places = self.names, self.value_places()
        if len(places) == 1:
            return itemgetter(places[0])
        self._refuse_repeats([names[place] for place in places] or names, names)
        if places:
            return lambda cells: {names[place]: cells[place] for place in places}
        return lambda cells: dict(zip(names, cells))  # noqa: B905 (a keyword slows the call)

    def value_places(self) -> list[int]:
        """Empty if the value is the whole row."""
        return self._places(self._options.values, "--value")

    def key_names(self) -> list[str]:
        return [self.names[place] for place in self._key_places()]

    def sole_value(self) -> str | None:
        """The name of the column whose cell is the whole value, if there is one."""
        places = self.value_places()
        return self.names[places[0]] if len(places) == 1 else None

    def stated_types(self) -> dict[str, str]:
        stored = self.value_places()
        kinds: dict[str, str] = {}
        for wanted, kind in self._options.types:
            place = self._place(wanted, "--type")
            name = self.names[place]
            if stored and place not in stored:
                raise columns.not_in_the_value(self.line, name, place in self._key_places())
            if kinds.setdefault(name, kind) != kind:
                raise columns.two_types(self.line, name)
        return kinds

    def _key_places(self) -> list[int]:
        options = self._options
        return [] if options.row_numbers else self._places(options.keys, "--key") or [0]

    def _places(self, wanted: tuple[str, ...], option: str) -> list[int]:
        return [self._place(name, option) for name in wanted]

    def _place(self, wanted: str, option: str) -> int:
        names = self.names[: self.count]
        numbers = [str(number) for number in range(1, len(names) + 1)]
        if wanted in numbers and wanted not in names:
            return numbers.index(wanted)
        name = columns.find(wanted, names, option, self.line)
        self._refuse_repeats([name], names)
        return names.index(name)

    def _refuse_repeats(self, used: list[str], names: list[str]) -> None:
        counts, options = Counter(names), self._options
        for name in used:
            if counts[name] > 1:
                advice = "rename them"
                if not name.isdigit():
                    advice += ", or give --key and one --value by number"
                if all(map(str.isdigit, options.columns)) and not options.row_names:
                    advice += f", or add {layout.headerless(self._shape)} if this line is data"
                raise InputError(self.line, f"{counts[name]} columns are named {name!r}; {advice}")

    def is_repeated_by(self, cells: list[str]) -> bool:
        """As where files were joined, with or without their byte-order marks."""
        return _folded(cells) == self._folded

    def fit(self, cells: list[str]) -> list[str] | None:
        """Give a row a cell for each column, if that loses nothing and guesses nothing."""
        count, filled = self.count, layout.width(cells)
        if filled > count:  # A column with no name may have been empty until now.
            return cells[:filled] if len(cells) <= len(self.names) else None
        if len(cells) < count and not self._options.pad:
            return None
        return (cells + [""] * count)[:count]


class _Adviser:
    """Says what is wrong or doubtful in the latest row. It names only options that would help."""

    def __init__(
        self,
        splitter: layout.Splitter,
        shape: layout.Layout,
        head: list[str],
        options: Options,
        notes: Notes,
    ) -> None:
        self.source = splitter.source
        self._splitter = splitter
        self._shape = shape
        self._head = head
        self._options = options
        self._notes = notes
        self._suspects_escapes = shape.escape is None

    def on_quoting(self) -> str:
        return (
            self._other_quoting() or "mend it: a quotation mark in a quoted cell is written twice"
        )

    def misfit(self, line: int, cells: list[str], header: _Header) -> InputError:
        """The error for a row with too many cells or too few."""
        comment = headers.comment_option(self.source[0], self._head)
        advice = self._other_quoting()
        if advice is None and len(cells) > header.count:
            advice = ", or ".join(self._on_a_wide_row(line, cells, header))
        elif advice is None:
            advice = "remove the line if it is no row, or add --pad to take missing cells as empty"
        if comment:
            advice = f"if it is a comment, add {comment}; otherwise {advice}"
        found = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
        return InputError(line, f"{found}, but line {header.line} has {header.count}; {advice}")

    def check(self, line: int, cells: list[str]) -> None:
        """Note what may have been misread in a row that is stored.

        Only a row that spans lines, has ' or \\, or starts as a comment does is brought here.
        """
        notes, source = self._notes, self.source
        if headers.spaced_comment_mark(cells[0]) and "comment" not in notes:
            notes.add_comment(line, headers.comment_option(source[0], self._head))
        if len(source) > 1 and "long cell" not in notes:
            self._check_long_cell(line, cells)
        joined = "".join(source)
        if "'" in joined and "guard" not in notes and any(map(sheet.is_guarded, cells)):
            notes.add(
                "guard",
                f"a ' that guards a formula was kept, first on line {line} "
                "(if dststore exported this file, export it again with --raw)",
            )
        if "\\" in joined and self._suspects_escapes and '\\"' in joined:
            self._suspects_escapes = False
            if advice := self._with_escapes(source):
                notes.add("escape", f'\\" on line {line} was not read as an escape ({advice})')

    def _check_long_cell(self, line: int, cells: list[str]) -> None:
        """TSV seldom has quoting. In CSV, a swallowed row shows by its delimiters."""
        delimiter, source = self._shape.delimiter, self.source
        breaks = len(source) - 1
        if delimiter == "\t" or "".join(cells).count(delimiter) >= breaks * (len(cells) - 1):
            advice = self._without_quotes(source)
            sentence = f"a cell spans lines {line} to {line + breaks}"
            self._notes.add("long cell", f"{sentence} ({advice})" if advice else sentence)

    def _on_a_wide_row(self, line: int, cells: list[str], header: _Header) -> Iterator[str]:
        options, sample = self._options, layout.sample(self._shape, self._head)
        yield "quote cells that hold the delimiter"
        if header.count == 1:
            yield "give --delimiter if another character separates cells"
        if line not in dict(sample):
            if not options.header:
                yield "add empty cells to the first row, since the first rows set the width"
            return
        if not options.header and not options.pad:
            yield "add --pad if rows differ in length"
        if len(cells) == layout.commonest_width(sample):
            yield f"add --skip {line - 1} if the table starts on this line"
            if layout.width(cells) == header.count + 1 and options.header and not options.row_names:
                above = f"--skip {header.line - 1} " if header.line > 1 else ""
                yield f"add {above}--row-names if the header does not name the first column"

    def _other_quoting(self) -> str | None:
        onward = self._splitter.onward()
        return self._with_escapes(onward) or self._without_quotes(onward)

    def _with_escapes(self, lines: list[str]) -> str | None:
        shape = self._shape
        if shape.escape is None and shape.delimiter != "\\":
            mended = replace(shape, escape="\\")
            if layout.is_a_remedy(mended, shape, self._head, lines):
                return "add --escape '\\' if a backslash escapes the character after it"
        return None

    def _without_quotes(self, lines: list[str]) -> str | None:
        if layout.is_a_remedy(replace(self._shape, quotes=False), self._shape, self._head, lines):
            return "add --no-quotes if quotation marks are ordinary text"
        return None


def _folded(cells: list[str]) -> list[str]:
    return [cell.strip(' "\ufeff').casefold() for cell in cells[: layout.width(cells)]]
