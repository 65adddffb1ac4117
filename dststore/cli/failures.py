"""How the program ends when something is wrong: one line on standard error, and a status."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

import click

import dststore
from dststore.cli import output

NO_SUCH_KEY = 1
KEY_EXISTS = 1
WRONG_USAGE = 2
FAILED = 3
INTERRUPTED = 130  # what shells report after Ctrl-C


class Failure(Exception):
    def __init__(self, message: str, status: int = FAILED) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def reported() -> Iterator[None]:
    """Turn any exception into its line and its exit status."""
    try:
        yield
    except click.exceptions.Exit:
        raise
    except BrokenPipeError:
        output.abandon()
        raise click.exceptions.Exit(0) from None
    except (Exception, KeyboardInterrupt) as error:
        message, status = _describe(error)
        output.warn(message)
        raise click.exceptions.Exit(status) from None


def _describe(error: BaseException) -> tuple[str, int]:
    match error:
        case Failure():
            return str(error), error.status
        case click.UsageError():
            message = " ".join(error.format_message().split()).rstrip(".")
            command = error.ctx.command_path if error.ctx else "dststore"
            return f"{message} (see '{command} --help')", WRONG_USAGE
        case KeyboardInterrupt():
            return "interrupted", INTERRUPTED
        case MemoryError():
            return "out of memory", FAILED
        case OSError(strerror=str(cause), filename=str() | bytes() as path):
            return f"{os.fsdecode(path)}: {cause}", FAILED
        case OSError():
            return error.strerror or str(error), FAILED
        case dststore.Error() | ValueError():
            return str(error), FAILED
    return f"unexpected {type(error).__name__}: {error}", FAILED
