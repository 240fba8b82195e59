"""`aftershock` as a real process, forked from a warm one to save the seconds of its imports."""

import json
import multiprocessing
import os
import tempfile
from typing import NamedTuple

from tests.support import warm

PATIENCE_S = 90
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload([warm.__name__])


def clean_environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith("AFTERSHOCK_")} | extra


class Finished(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


class Command:
    def __init__(self, arguments, variables, stdin=os.devnull):
        self._stderr = tempfile.NamedTemporaryFile("r")  # noqa: SIM115
        ours, theirs = _forks.Pipe(duplex=False)
        with ours, theirs:
            given = [*map(str, arguments)], clean_environment(**variables), str(stdin)
            self._process = _forks.Process(
                target=warm.run, args=(*given, theirs, self._stderr.name)
            )
            self._process.start()
            self.stdout = os.fdopen(os.dup(ours.fileno()))
        self.pid = self._process.pid

    def is_running(self):
        return self._process.is_alive()

    def send_signal(self, how):
        if self.is_running():
            os.kill(self.pid, how)

    def finish(self):
        with self.stdout, self._stderr:
            try:
                printed = self.stdout.read()
                self._process.join(PATIENCE_S)
                return Finished(self._process.exitcode, printed, self._stderr.read())
            finally:
                self._process.kill()


def aftershock(*arguments, stdin=os.devnull, **variables):
    """Run a command to its end."""
    return Command(arguments, variables, stdin).finish()


def json_lines(finished):
    assert finished.returncode == 0, finished.stderr
    return [json.loads(line) for line in finished.stdout.splitlines()]
