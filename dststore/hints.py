"""The names of `typing`, for the modules that every program loads.

Importing `typing` takes longer than opening a store. Type checkers see its own names here, and a
running program gets stand-ins, with which annotations can still be evaluated.
"""

__all__ = ["TYPE_CHECKING", "Any", "Generic", "Literal", "Protocol", "TypeVar", "cast", "overload"]

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any, Generic, Literal, Protocol, TypeVar, cast, overload
else:
    from types import GenericAlias

    class Generic:
        __slots__ = ()
        __class_getitem__ = classmethod(GenericAlias)

    Any = Protocol = object
    Literal = Generic

    def TypeVar(name):
        return object

    def cast(kind, value):
        return value

    def overload(function):
        return function
