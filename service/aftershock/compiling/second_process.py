"""Compiling in a second process, since numba compiles one function at a time in each.

This process then loads the result from the cache.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any, cast

from aftershock.compiling.notices import on_first_compile

Step = Callable[[], object]

# It ends when its input is closed, and so does not outlive the process that started it.
_RUN_STEPS = """
import gc, os, pickle, sys, threading
gc.set_threshold(50_000)
steps = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
for step in steps:
    step()
"""


class _NotCachedError(Exception):
    """Stops a compile as it begins."""


def on_two_cores(here: Sequence[Step], elsewhere: Sequence[Step]) -> None:
    """Runs all the steps. If one `here` has to compile, a second process starts on the others.

    What the second one failed at is compiled here afterwards, and fails with its error.
    """
    started: list[subprocess.Popen[bytes]] = []

    def share_work(is_kept: bool) -> None:
        if is_kept and (os.cpu_count() or 1) > 1:
            started.append(stack.enter_context(_start(elsewhere)))

    with ExitStack() as stack, on_first_compile(share_work):
        for step in here:
            step()
        for process in started:
            process.wait()
    for step in elsewhere:
        step()


def unless_it_compiles(step: Step) -> subprocess.Popen[bytes] | None:
    """Runs the step or, if it would compile, returns the second process that is running it."""

    def stop(is_kept: bool) -> None:
        if is_kept:
            raise _NotCachedError

    with suppress(_NotCachedError), on_first_compile(stop):
        step()
        return None
    process = _start([step])
    atexit.register(process.communicate)  # closes its input, and waits for it
    return process


def _start(steps: Sequence[Step]) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _RUN_STEPS],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # Ctrl-C is for this process
    )
    pickle.dump(steps, cast(Any, process.stdin))
    return process
