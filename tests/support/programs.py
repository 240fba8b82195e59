"""Programs from Debian's packages, which `.ci/run` installs."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.servers import eventually, free_port

ROOT = Path(__file__).parents[2]
TICK_DATA = Path(os.environ.get("TICK_DATA", ROOT.parent / "shared" / "data"))


def program(*names):
    """The last name is the package's."""
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"needs {names[0]}: apt-get install {names[-1]}")
    return path


@contextmanager
def listening(*command):
    """Runs Prometheus or Alertmanager on loopback, and gives a client for it."""
    address = f"127.0.0.1:{free_port()}"

    def is_ready():
        with suppress(httpx.TransportError):
            return client.get("/-/ready").is_success

    with (
        subprocess.Popen([*command, f"--web.listen-address={address}"]) as process,
        httpx.Client(base_url=f"http://{address}", timeout=30) as client,
    ):
        try:
            eventually(is_ready)
            yield client
        finally:
            process.kill()
