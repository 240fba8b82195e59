"""Functions that numba compiles when they are first used.

numba takes half a second to import, and the settings of each detector are in one file with its
compiled code. So numba is imported only when such code is first used.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

from aftershock.compiling.notices import listen_to_numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_unregistered: list[Callable[[Any], object]] = []


class Deferred:
    """Stands for a function that `decorate(numba)` decorates when it is first used."""

    def __init__(self, function: Callable[..., Any], decorate: Callable[[Any], Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self.decorate = function, decorate

    @cached_property
    def decorated(self) -> Any:
        return self.decorate(load_numba())

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.decorated(*arguments, **named)

    @property
    def targetoptions(self) -> dict[str, Any]:
        """numba reads this, and `py_func`, to inline a function."""
        return dict(getattr(self.decorated, "targetoptions", {}))

    @property
    def _numba_type_(self) -> Any:
        """numba reads this when compiled code calls it."""
        function, context = self.decorated, load_numba().core.registry.cpu_target.typing_context
        context.refresh()
        return context.resolve_value_type(function)


def cached(**options: Any) -> Callable[[_Function], _Function]:
    """Compiles a function that Python calls, and keeps the result on disk.

    On a file system with no writable place, the function is compiled at each start.

    >>> cached()(eval("lambda x: x + 1"))(1)  # has no file, and so no place for a cache either
    2
    """

    def defer(function: _Function) -> _Function:
        def decorate(numba: Any) -> Any:
            try:
                return numba.njit(function, cache=True, **options)
            except RuntimeError:
                return numba.njit(function, **options)

        return cast(_Function, Deferred(function, decorate))

    return defer


def jitable(function: _Function, options: Callable[[], dict[str, Any]] = dict) -> _Function:
    """Leaves a Python function as it is, and lets compiled code call it too."""

    def register(numba: Any) -> None:
        numba.extending.register_jitable(inline="never", **options())(function)

    _unregistered.append(register)
    return function


def load_numba() -> Any:
    numba = _import_numba()
    with numba.core.compiler_lock.global_compiler_lock if _unregistered else nullcontext():
        while _unregistered:
            _unregistered[-1](numba)
            _unregistered.pop()
    return numba


@cache
def _import_numba() -> Any:
    import numba.extending

    listen_to_numba()
    return numba
