"""Hawkes fits in a process of their own. In a thread, they would keep the ticks from the GIL."""

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress

from aftershock.engine.event_model import BETWEEN_SYMBOLS, Crossings
from aftershock.graph import Edge
from aftershock.hawkes import NotConvergedError

_NICENESS = 15  # the ticks come first, and a busy machine still finishes a fit


class Fitter:
    """The process starts with the first fit, and ends when we close or die."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def edges(self, crossings: Mapping[str, Crossings]) -> list[Edge]:
        try:
            answer = self._ask(crossings)
        except (OSError, EOFError, pickle.UnpicklingError):  # it was killed, so once more
            self._end_process()
            answer = self._ask(crossings)
        if isinstance(answer, str):
            raise NotConvergedError(answer)
        return answer

    def close(self) -> None:
        """From any thread. A fit that is under way raises."""
        self._is_closed = True
        self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()

    def _ask(self, crossings: Mapping[str, Crossings]) -> list[Edge] | str:
        if self._is_closed:
            raise EOFError("the fitter is closed")
        self._process = process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            process_group=0,  # Ctrl-C is for the service, which then stops it
        )
        assert process.stdin
        assert process.stdout
        pickle.dump(crossings, process.stdin)
        process.stdin.flush()
        answer: list[Edge] | str = pickle.load(process.stdout)
        return answer


def _answer_until_closed() -> None:
    if sys.platform != "win32":
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError), open(1, "wb", closefd=False) as answers:
        while True:
            try:
                pickle.dump(BETWEEN_SYMBOLS.edges(pickle.load(sys.stdin.buffer)), answers)
            except NotConvergedError as error:
                pickle.dump(str(error), answers)
            answers.flush()


if __name__ == "__main__":
    _answer_until_closed()
