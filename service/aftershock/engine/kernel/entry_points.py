"""The functions through which Python enters the kernel."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numba

from aftershock.compiling import cached
from aftershock.model import events, times
from aftershock.stats import durations, tick_grids


def _digest() -> int:
    shared = (events.__file__, times.__file__, durations.__file__, tick_grids.__file__)
    sources = [*sorted(Path(__file__).parent.rglob("*.py")), *map(Path, shared)]
    return int(hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:15], 16)


# numba keys its disk cache on an entry point's own file and closure. Closing over a digest of all
# that is compiled in keeps an edit to another file from running stale machine code.
SOURCES_DIGEST = _digest()


def entry_point(function: Callable[..., int], **options: Any) -> Callable[..., Callable[..., int]]:
    """Gives a function that compiles it for some example arguments.

    What that returns checks no types, since that takes longer than most calls do. So its
    arguments must be like the examples: the same dtypes, and contiguous.
    """
    dispatcher: Any = cached(**options)(function)

    def compile_for(*examples: Any) -> Callable[..., int]:
        # Ctrl-C must not reach numba, which delays it for seconds and can swallow it.
        thread = ThreadPoolExecutor(1, "compile")
        result = thread.submit(dispatcher.compile, tuple(map(numba.typeof, examples)))
        thread.shutdown(wait=False)
        while not wait([result], timeout=0.1).done:
            pass  # once polars is imported, a signal no longer ends a wait that has no timeout
        machine_code: Callable[..., int] = result.result()
        return machine_code

    return compile_for
