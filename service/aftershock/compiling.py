"""Compiling with numba, and keeping the result on disk where that is possible.

numba takes half a second to import, and the settings of each detector are in one file with its
compiled code. So numba is imported only when such code is first used.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Steps = Sequence[Callable[[], object]]
_listeners: list[Callable[[bool], None]] = []
_unregistered: list[Callable[[Any], object]] = []

# It ends when its input is closed, and so does not outlive the process that started it.
_HELPER = """
import gc, os, pickle, sys, threading
gc.set_threshold(50_000)
steps = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
for step in steps:
    step()
"""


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


@contextmanager
def announcing(tell: Callable[[str], None]) -> Iterator[None]:
    """Calls `tell` once, when a compile begins."""

    def announce(is_kept: bool) -> None:
        after = "The result is kept for later runs."
        if not is_kept:
            after = "To keep the result, set NUMBA_CACHE_DIR to a folder that can be written."
        tell(f"Compiling for this machine, which can take a minute. {after}")

    with _on_first_compile(announce):
        yield


def on_two_cores(here: _Steps, elsewhere: _Steps) -> None:
    """Runs all the steps. If one `here` has to compile, a second process starts on the others.

    numba compiles one function at a time in a process. What the second one has compiled is then
    loaded from the cache, and what it failed at fails again here, with its error.
    """
    helpers: list[subprocess.Popen[bytes]] = []

    def start_helper(is_kept: bool) -> None:
        if is_kept and (os.cpu_count() or 1) > 1:
            quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            command = [sys.executable, "-P", "-c", _HELPER]
            helper = stack.enter_context(
                subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, **quiet)
            )
            pickle.dump(elsewhere, cast(Any, helper.stdin))
            helpers.append(helper)

    with ExitStack() as stack, _on_first_compile(start_helper):
        for step in here:
            step()
        for helper in helpers:
            helper.wait()
    for step in elsewhere:
        step()


@contextmanager
def _on_first_compile(listener: Callable[[bool], None]) -> Iterator[None]:
    """In any thread. It is told whether the result can be kept. A load from the cache is none."""
    _listeners.append(listener)
    try:
        yield
    finally:
        if listener in _listeners:
            _listeners.remove(listener)


@cache
def _import_numba() -> Any:
    import numba.extending
    from numba.core import event

    class FirstCompile(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            while _listeners:
                _listeners.pop(0)(bool(started.data["dispatcher"].stats.cache_path))

        def on_end(self, _ended: Any) -> None:
            """numba requires this method."""

    event.register("numba:compile", FirstCompile())
    return numba
