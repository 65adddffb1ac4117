"""Why a value cannot be stored, or cannot be read."""

from __future__ import annotations

from dststore.hints import Any

MAX_VALUE_BYTES = 1 << 30

PICKLE_IT = "open the store with codec=dststore.Codec(pickle=True)"

_MOST_STEPS_SHOWN = 12


class CodecError(Exception):
    """A sound value that the codec cannot build."""


class Untrusted(CodecError):
    """A pickle that the codec's secret does not vouch for."""


class Absent:
    """The type of `ABSENT`, which stands for a key that is not there."""

    __module__ = "dststore"

    def __repr__(self) -> str:
        return "dststore.ABSENT"

    def __reduce__(self) -> str:
        return "ABSENT"

    def __bool__(self) -> bool:
        return False


ABSENT: Any = Absent()


class TooDeep(ValueError):
    pass


class Entangled(Exception):
    """The parts of a value belong together in a way that only one pickle of them all can keep."""


class Refusal(Exception):
    """A part of a value that cannot be stored. It collects its place on the way out."""

    def __init__(self, value: object, problem: str, remedy: str) -> None:
        super().__init__()
        self._kind = type_name(type(value))
        self._problem = problem
        self._remedy = remedy
        self.steps: list[Any] = []  # Innermost first: an index, a key in a tuple, or text.

    def leave_dict(self, key: object, *, is_in_key: bool) -> None:
        self.steps = [" (in a key)"] if is_in_key else [*self.steps, (key,)]

    def leave(self, owner: object, *, has_state: bool) -> None:
        """The last step is an index among the parts of `owner`."""
        if has_state:
            self.steps.pop()
            match self.steps:
                case [*inner, (str(field),)] | [*inner, (str(field),), 0] if hasattr(owner, field):
                    self.steps = [*inner, f".{field}"]
                case _:
                    self.steps.append(f" (in the state of a {type(owner).__name__})")
        elif isinstance(owner, (set, frozenset)):
            self.steps = [" (in a set)"]

    def as_type_error(self) -> TypeError:
        path = "".join(map(_spelled, self.steps[::-1][:_MOST_STEPS_SHOWN]))
        place = f" at value{path}" if path else ""
        problem = f", since {self._problem}" if self._problem else ""
        return TypeError(
            f"cannot store a value of type {self._kind}{place}{problem}; {self._remedy}"
        )


def _spelled(step: Any) -> str:
    if isinstance(step, str):
        return step
    return f"[{step}]" if isinstance(step, int) else f"[{step[0]!r:.60}]"


def type_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}".removeprefix("builtins.")


def name_key_in(error: Exception, key: Any) -> None:
    if type(error) in (TypeError, ValueError) and len(error.args) == 1:
        try:
            shown = repr(key)[:200]
        except ValueError:  # An int too long to print.
            return
        error.args = (f"for the key {shown}: {error}",)


def too_large() -> ValueError:
    return ValueError(
        f"a value may take 1 GiB ({MAX_VALUE_BYTES:,} bytes), and this one takes more"
    )
