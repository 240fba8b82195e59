"""The functions through which Python enters compiled code."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

from aftershock.compiling.deferred import cached, load_numba
from aftershock.engine.kernel.digests import digest_of


def entry_point(
    closing_over: Callable[[int], Callable[..., int]], **options: Any
) -> Callable[..., Callable[..., int]]:
    """Gives a function that compiles the entry point for some example arguments.

    What that returns checks no types, since that takes longer than most calls do. So its
    arguments must be like the examples: the same dtypes, and contiguous.

    numba keys its disk cache on a function's own file, closure and argument types. So the entry
    point closes over a digest of all that it calls, and an edit to any of that compiles it again.
    """

    @cache  # or each new engine would work out the digest, and load the code, again
    def compile_types(*types: Any) -> Callable[..., int]:
        deferred: Any = cached(**options)(closing_over(digest_of(closing_over(0))))
        # Ctrl-C must not reach numba, which delays it for seconds and can swallow it.
        thread = ThreadPoolExecutor(1, "compile")
        result = thread.submit(_compile, deferred.decorated, types)
        thread.shutdown(wait=False)
        while not wait([result], timeout=0.1).done:
            pass  # once polars is imported, a signal no longer ends a wait that has no timeout
        machine_code: Callable[..., int] = result.result()
        return machine_code

    return lambda *examples: compile_types(*map(load_numba().typeof, examples))


def _compile(dispatcher: Any, types: tuple[Any, ...]) -> Any:
    try:
        return dispatcher.compile(types)
    except (AttributeError, ImportError):  # the cache names a class that was renamed or moved
        dispatcher.recompile()  # which empties it
        return dispatcher.compile(types)
