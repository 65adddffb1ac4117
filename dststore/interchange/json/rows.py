"""Rows from anyone's JSON: one object, an array of objects, or JSON Lines. Tags are not read."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from typing import Any

from dststore import Key
from dststore.interchange import columns
from dststore.interchange.escapes import quoted
from dststore.interchange.json.stream import JsonStream
from dststore.interchange.keys import as_key, parse_key
from dststore.interchange.records import InputError, Notes, Options, Row
from dststore.interchange.text import Text


class JsonRows:
    def __init__(self, text: Text, options: Options, notes: Notes) -> None:
        chunks = uncommented(text.lines(), options) if options.comments else text.chunks()
        self._stream = JsonStream(chunks)
        self._options = options
        self._notes = notes

    def of_lines(self) -> Iterator[Row]:
        """A row for each of a run of objects."""
        for line, fields in self._stream.values():
            yield self._row(line, fields)

    def of_document(self) -> Iterator[Row]:
        """A row for each element of one array, or each member of one object."""
        stream = self._stream
        opener = stream.peek()
        if opener:
            yield from self._collection("for a table or a list, add --format csv or --format lines")
        if stream.peek():
            advice = "import each part by itself"
            if option := stream.comment_option():
                advice = f"if this line is a comment, add {option}"
            elif stream.peek() == opener == "{":
                advice = "for JSON Lines, give --format jsonl and --key"
            raise InputError(stream.line, f"more follows the end of the JSON; {advice}")

    def of_member(self, path: str) -> Iterator[Row]:
        """The rows in one member of an object, or of each of a run, such as an API's pages."""
        while self._stream.peek():
            line = self._stream.line
            if self._stream.peek() == "[":
                raise InputError(line, "this is an array of rows already, so drop --rows")
            others: list[str] = []
            if not (yield from self._reach(path, "", others)):
                advice = f"give --rows one of: {columns.listing(others)}"
                raise InputError(line, f"no member {path!r}; {advice if others else 'drop --rows'}")

    def _reach(self, path: str, above: str, others: list[str]) -> Generator[Row, None, bool]:
        """Returns whether the object has the member. `others` gets some that could be meant."""
        stream, is_found = self._stream, False
        for line, name in stream.names():
            whole = above + name
            if columns.matches(path, [whole]):
                if is_found:
                    raise InputError(line, f"a second member is named {whole!r}; rename one")
                is_found = True
                yield from self._collection("give --rows the member that holds the rows")
            elif stream.peek() == "{" and _leads_to(whole, path):
                is_found |= yield from self._reach(path, f"{whole}.", others)
            else:
                if stream.peek() in ("[", "{") and len(others) <= columns.MOST_NAMES_SHOWN:
                    others.append(whole)
                stream.skip()
        return is_found

    def _collection(self, advice: str) -> Iterator[Row]:
        stream = self._stream
        if stream.peek() == "[":
            for line, fields in stream.elements():
                yield self._row(line, fields)
        elif stream.peek() == "{":
            if self._options.row_numbers:
                raise InputError(
                    stream.line,
                    "this is one object, and numbers would replace the names of its members; drop "
                    "--row-numbers, name a member with --rows, or add --format jsonl for one row",
                )
            for line, name, member in stream.members():
                yield self._member_row(line, name, member)
        else:
            if option := stream.comment_option():
                advice = f"if this line is a comment, add {option}"
            raise InputError(stream.line, f"not a JSON object or array; {advice}")

    def _row(self, line: int, fields: Any) -> Row:
        options = self._options
        if options.row_numbers and (isinstance(fields, dict) or not options.columns):
            return self._with_key(line, None, fields)
        if not isinstance(fields, dict):
            raise InputError(line, 'each row must be a JSON object, such as {"id": 1}')
        if not options.keys:
            listing = columns.listing(_paths(fields, "--key"))
            raise InputError(
                line, f"add --row-numbers, or say which field is the key with --key: {listing}"
            )
        parts = [
            _key(line, field(line, fields, name, "--key"), key_type, name)
            for name, key_type in zip(options.keys, options.key_types, strict=True)
        ]
        return self._with_key(line, parts[0] if len(parts) == 1 else tuple(parts), fields)

    def _member_row(self, line: int, name: str, member: Any) -> Row:
        options = self._options
        above = f"{options.rows}." if options.rows else ""
        wrapped = _path_to_rows(above + name, member)
        if options.columns and not isinstance(member, dict):
            advice = "if a member holds the rows, name it with --rows"
            if wrapped:
                advice = f"give --rows {quoted(wrapped)}"
            raise InputError(
                line,
                f"this is one object, and its member {name!r} has no fields; {advice}, "
                "or drop --key and --value to store each member under its name",
            )
        if options.keys:
            try:
                return self._row(line, member)
            except InputError as error:
                advice = f"; or add --rows {quoted(wrapped)}" if wrapped else ""
                raise InputError(line, error.cause + advice) from None
        if wrapped and not options.values:
            self._notes.add(
                "wrapped",
                f"{wrapped!r} holds rows, which were stored within one value "
                f"(--rows {quoted(wrapped)} stores each by its --key)",
            )
        return self._with_key(line, _key(line, name, options.key_types[0], name), member)

    def _with_key(self, line: int, key: Key | None, fields: Any) -> Row:
        names, value = self._options.values, fields
        if len(names) == 1:
            value = field(line, fields, names[0], "--value")
        elif names:
            value = {name: field(line, fields, name, "--value") for name in names}
        self._notes.check_key(line, key)
        return Row(line, key, value, self._options.table)


def uncommented(lines: Iterable[str], options: Options) -> Iterator[str]:
    """JSON is indented, and its comments with it."""
    marks = options.comments
    return (
        "\n" if line.startswith(marks) or line.lstrip().startswith(marks) else line
        for line in lines
    )


def field(line: int, fields: dict[str, Any], name: str, option: str) -> Any:
    """The field of that name or, failing that, the one that its dots lead to."""
    if name in fields:
        return fields[name]
    if "." in name and not columns.matches(name, fields):
        for outer, inner in fields.items():
            if isinstance(inner, dict) and _leads_to(outer, name):
                flat = {f"{outer}.{each}": value for each, value in inner.items()}
                return field(line, flat, name, option)
    return fields[columns.find(name, fields, option, line, _paths(fields, option))]


def _leads_to(name: str, path: str) -> bool:
    return path.casefold().startswith(f"{name.casefold()}.")


def _paths(fields: dict[str, Any], option: str) -> Iterator[str]:
    """What `option` could be given."""
    for name, value in fields.items():
        if isinstance(value, dict) and value:
            yield from (f"{name}.{inner}" for inner in _paths(value, option))
        elif option != "--key" or _can_be_a_key(value):
            yield name


def _can_be_a_key(value: Any) -> bool:
    return all(map(_can_be_a_key, value)) if type(value) is list else type(value) in (str, int)


def _path_to_rows(path: str, member: Any) -> str | None:
    """What --rows could be given, if the member or one of its own is an array of objects."""
    if isinstance(member, dict):
        return next((f"{path}.{name}" for name in member if _holds_rows(member[name])), None)
    return path if _holds_rows(member) else None


def _holds_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _key(line: int, parsed: Any, key_type: str | None, name: str) -> Key:
    try:
        if key_type in (None, "json"):
            return parse_key(parsed, key_type) if isinstance(parsed, str) else as_key(parsed)
        if type(parsed) not in (str, int, float):
            raise ValueError(f"the key must be a string or a number for --key-type {key_type}")
        return parse_key(str(parsed), key_type)
    except ValueError as error:
        advice = "; --key-type str stores it as text" if isinstance(parsed, float) else ""
        if isinstance(parsed, dict) and (path := next(_paths({name: parsed}, "--key"), None)):
            advice = f"; a dot reaches into an object, as in --key {quoted(path)}"
        raise InputError(line, f"{error}{advice}") from None
