"""The errors that dststore raises. The system's own stay `OSError`."""

import contextlib
import sys

_OWN_FRAMES = ("dststore.", "contextlib")


class Error(Exception):
    """Base of every dststore error."""


class NotAStoreError(Error):
    """The file holds something other than a store."""


class VersionError(Error):
    """The file is in a format that this release does not know."""


class CorruptError(Error):
    """The file is damaged."""


class LockTimeout(Error):
    """Another writer held the store for longer than the timeout."""


class ReadOnlyError(Error):
    """A write went to a read-only store or to a snapshot."""


class ClosedError(Error):
    """The store or snapshot is closed."""


class DuplicateError(Error):
    """A write, or a new index, would give two keys the same fields in a unique index."""


class LeaseLost(Error):
    """A job is no longer this worker's: it went to another, or the attempt has already ended."""


class SignatureError(Error):
    """A stored pickle was not signed with the codec's secret, so it was not run."""


def corrupt(path: str, cause: str) -> CorruptError:
    return CorruptError(
        f"{path} is damaged: {cause}; restore a backup, or recover what is intact with salvage"
    )


def read_only(path: str) -> ReadOnlyError:
    return ReadOnlyError(f'{path} is open read-only; open it with flag "w" to write')


def harmless(error: Exception) -> Exception:
    """Mark the refusal of a write that has changed nothing, so that its transaction can go on."""
    vars(error)["changed_nothing"] = True
    return error


def closed(path: str) -> ClosedError:
    return ClosedError(f"{path} is closed; open it again")


def warn(message: str) -> None:
    """Tell of a trouble that no call can raise."""
    try:
        import logging
    except ImportError:  # The interpreter is shutting down.
        print(message, file=sys.stderr)
    else:
        logging.getLogger("dststore").warning("%s", message)


def forget_frames(error: BaseException | None) -> None:
    """Keep a traceback from holding a file open, whose space the caller may want to free."""
    while error is not None:
        entry = error.__traceback__
        while entry is not None:
            with contextlib.suppress(RuntimeError):  # The frame is still running.
                entry.tb_frame.clear()
            entry = entry.tb_next
        error = error.__context__ if isinstance(error.__context__, OSError) else None


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that led here."""
    import warnings

    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_OWN_FRAMES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, level)
