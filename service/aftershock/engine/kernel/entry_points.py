"""The functions through which Python enters compiled code."""

import hashlib
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numba

import aftershock
from aftershock.compiling import cached

_PACKAGE = Path(aftershock.__file__).parent
_IMPORT = re.compile(
    r"^(?:from|import) aftershock([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def sources_of(*paths: Path) -> list[Path]:
    """The modules, and all of ours that they import at their top, directly or not."""
    found, waiting = set(paths), list(paths)
    while waiting:
        for module, names in _IMPORT.findall(waiting.pop().read_text(encoding="utf-8")):
            base = _PACKAGE.joinpath(*module.split("."))
            # An imported name may be a module itself.
            modules = [base, *(base / name for name in re.findall(r"\w+", names))]
            files = {f for m in modules for f in (m.with_suffix(".py"), m / "__init__.py")}
            waiting += (new := {file for file in files - found if file.is_file()})
            found |= new
    return sorted(found)


def entry_point(
    closing_over: Callable[[int], Callable[..., int]], also: Iterable[Path] = (), **options: Any
) -> Callable[..., Callable[..., int]]:
    """Gives a function that compiles the entry point for some example arguments.

    What that returns checks no types, since that takes longer than most calls do. So its
    arguments must be like the examples: the same dtypes, and contiguous.

    numba keys its disk cache on a function's own file and closure. So the entry point closes over
    a digest of all that its module imports, and an edit to any of that compiles it again.
    It is `also` made from the modules that are imported by name.
    """
    paths = sources_of(Path(closing_over.__code__.co_filename), *also)
    sources = b"".join(map(Path.read_bytes, paths))
    digest = int(hashlib.sha256(sources).hexdigest()[:15], 16)
    dispatcher: Any = cached(**options)(closing_over(digest))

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
