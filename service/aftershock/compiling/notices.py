"""Notice that numba has begun to compile. A load from its cache is no compile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[bool], None]] = []


@contextmanager
def announcing(tell: Callable[[str], None]) -> Iterator[None]:
    """Calls `tell` once, when a compile begins."""

    def announce(is_kept: bool) -> None:
        after = "The result is kept for later runs."
        if not is_kept:
            after = "To keep the result, set NUMBA_CACHE_DIR to a folder that can be written."
        tell(f"Compiling for this machine, which can take a minute. {after}")

    with on_first_compile(announce):
        yield


@contextmanager
def on_first_compile(listener: Callable[[bool], None]) -> Iterator[None]:
    """In any thread. The listener is told whether the result can be kept on disk."""
    _listeners.append(listener)
    try:
        yield
    finally:
        if listener in _listeners:
            _listeners.remove(listener)


def listen_to_numba() -> None:
    from numba.core import event

    class FirstCompile(event.Listener):  # type: ignore[misc]
        def on_start(self, started: event.Event) -> None:
            while _listeners:
                _listeners.pop(0)(bool(started.data["dispatcher"].stats.cache_path))

        def on_end(self, _ended: event.Event) -> None:
            """numba requires this method."""

    event.register("numba:compile", FirstCompile())
