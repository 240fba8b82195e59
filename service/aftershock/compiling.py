"""Compiling with numba, and keeping the result on disk where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(**options: Any) -> Callable[[_Function], _Function]:
    """On a file system with no writable place, the function is compiled at each start.

    >>> cached()(eval("lambda x: x + 1"))(1)  # has no file, and so no place for a cache either
    2
    """

    def compile_function(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(function, cache=True, **options))
        except RuntimeError:
            return cast(_Function, numba.njit(function, **options))

    return compile_function
