"""Running Hawkes fits in a child process. In a thread they would hold the GIL, and delay ticks."""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress

import numpy as np

from aftershock import hawkes
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS, EventTimes, Fitted, FitWindow
from aftershock.model.times import SECOND
from aftershock.stats.hawkes.newton import NotConvergedError

_NICENESS = 10  # the ticks come first, and a busy machine still finishes a fit
# A fit of this many symbols takes about a second on an idle core, and grows as their square.
_PATIENCE_S, _PATIENCE_SYMBOLS = 300.0, 20


class Fitter:
    """The child process that runs fits. It starts with the first, and ends when we close or die."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._resumes_s = 0.0

    def fit(self, window: FitWindow) -> Fitted:
        """Raises what the fit raised, or OSError if the process dies, hangs or cannot start."""
        if time.monotonic() < self._resumes_s:
            raise TimeoutError("fits are paused, because one did not finish")
        try:
            answer = self._ask(window)
        except ChildProcessError:  # it may have been killed while idle, so once more
            answer = self._ask(window)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """It may be called from any thread. A fit that is under way raises."""
        self._is_closed = True
        self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()

    def _ask(self, window: FitWindow) -> Fitted | Exception:
        if self._is_closed:
            raise ChildProcessError("the fitter is closed")
        self._process = process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            process_group=0,  # Ctrl-C is for the service, which then stops it
        )
        assert process.stdin
        assert process.stdout
        patience_s = _PATIENCE_S * max(len(window.events) / _PATIENCE_SYMBOLS, 1) ** 2
        deadline_s, killer = (
            time.monotonic() + patience_s,
            threading.Timer(patience_s, process.kill),
        )
        killer.start()
        try:
            pickle.dump(window, process.stdin)
            process.stdin.flush()
            answer: Fitted | Exception = pickle.load(process.stdout)
            return answer
        except Exception as error:  # a cut or garbled pickle can raise almost anything
            self._end_process()
            if time.monotonic() < deadline_s:
                raise ChildProcessError("the fitting process ended without an answer") from error
            # Alert revisions queue behind fits, so pausing the fits lets them through.
            self._resumes_s = time.monotonic() + _PATIENCE_S
            raise TimeoutError(f"a fit did not finish in {patience_s:,.0f} s") from None
        finally:
            killer.cancel()


def _fit(window: FitWindow) -> Fitted | Exception:
    try:
        return BETWEEN_SYMBOLS.fit(window)
    except NotConvergedError as error:
        return NotConvergedError(str(error))
    except Exception as error:
        # Not every exception survives pickling, and no traceback does.
        plain = RuntimeError(f"the fit raised {type(error).__name__}: {error}")
        plain.add_note(traceback.format_exc())
        return plain


def fit_small_graph() -> None:
    """It loads, or compiles, all that a fit needs."""
    sample = hawkes.simulate([0.2, 0.2], [[0.0, 0.0], [0.5, 0.0]], decay=5, end=600, seed=0)
    times_ns = [(times * SECOND).astype(np.int64) for times in sample.times]
    pauses = (EventTimes(each, np.diff(each, prepend=0)) for each in times_ns)
    BETWEEN_SYMBOLS.edges(dict(zip("AB", pauses, strict=True)))


def _answer_until_closed() -> None:
    fit_small_graph()  # first, since at low priority on a busy machine that could take minutes
    if sys.platform != "win32":
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError), open(1, "wb", closefd=False) as answers:
        while True:
            pickle.dump(_fit(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _answer_until_closed()
