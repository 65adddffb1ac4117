"""Standard output, always in UTF-8, and standard error."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterable

from dststore.interchange.escapes import escape


def is_terminal() -> bool:
    return sys.stdout.isatty()


def write(pieces: Iterable[bytes]) -> bool:
    """Write and flush. If the reader has gone, as `head` does, return `False` without a word."""
    stream = sys.stdout.buffer
    try:
        for piece in pieces:
            written = stream.write(piece)
            while written < len(piece):  # Under `python -u` the stream is raw.
                written += stream.write(piece[written:])
        stream.flush()
    except OSError as error:
        abandon()
        if not has_no_reader(error):
            raise
        return False
    return True


def has_no_reader(error: OSError) -> bool:
    """The C library of Windows has no error number of its own for that."""
    return isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)


def write_lines(lines: Iterable[str]) -> bool:
    """Write lines that have been made safe for a terminal."""
    return write(f"{line}\n".encode() for line in lines)


def report(sentence: str) -> None:
    write_lines([escape(sentence)])


def report_json(fields: object) -> None:
    from dststore.interchange import tagged

    write_lines([tagged.dumps(fields)])


def warn(message: str) -> None:
    if sys.stderr is not None:
        print(f"dststore: {escape(message)}", file=sys.stderr, flush=True)


def abandon() -> None:
    """Give up standard output, or Python would complain when it fails to flush it at exit."""
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, sys.stdout.fileno())
    os.close(null)
