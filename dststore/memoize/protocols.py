"""The type of a memoized function. Only type checkers import this."""

from __future__ import annotations

from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, overload

from dststore.memoize.memo import CacheInfo

P = ParamSpec("P")
Q = ParamSpec("Q")
T_co = TypeVar("T_co", covariant=True)


class Memoized(Protocol[P, T_co]):
    __name__: str

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T_co: ...
    def forget(self, *args: P.args, **kwargs: P.kwargs) -> bool: ...
    def cache_clear(self) -> None: ...
    def cache_info(self) -> CacheInfo: ...
    @overload
    def __get__(self, instance: None, owner: type, /) -> Memoized[P, T_co]: ...
    @overload
    def __get__(
        self: Memoized[Concatenate[Any, Q], T_co], instance: object, owner: type, /
    ) -> MemoizedMethod[Q, T_co]: ...
    @overload
    def __get__(self, instance: object, owner: type, /) -> MemoizedMethod[..., T_co]: ...


class MemoizedMethod(Protocol[P, T_co]):
    """`forget` is not bound, and takes the instance first."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T_co: ...
    def forget(self, instance: object, /, *args: P.args, **kwargs: P.kwargs) -> bool: ...
    def cache_clear(self) -> None: ...
    def cache_info(self) -> CacheInfo: ...
