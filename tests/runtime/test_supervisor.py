"""A job that fails stays apart from the streams' workers."""

import json
import sqlite3
from contextlib import closing

import msgspec
import pytest

from tests.support.commands import aftershock
from tests.support.markets import shift, walk
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


def execute(tmp_path, *statement):
    with closing(sqlite3.connect(tmp_path / "data" / "store.db")) as db, db:
        db.execute(*statement)


def test_a_job_that_fails_shows_and_starts_again_while_alerting_goes_on(serve, receiver, tmp_path):
    server = serve(AFTERSHOCK_OUTPUTS=json.dumps({"hook": {"url": f"{receiver.url}/hook"}}))
    server.stop()
    move_cursor = "UPDATE consumers SET seq = ? WHERE name = 'output:hook'"
    execute(tmp_path, move_cursor, ["damaged"])
    server.start()
    server.wait_for_problem("failed with TypeError")
    server.post(shift(walk(), 400, 0.6))
    eventually(server.alerts)
    assert server.http.get("/healthz").status_code == 200
    execute(tmp_path, move_cursor, [0])
    eventually(lambda: receiver.taken("/hook"))
    server.wait_until_ready()
    assert server.stop() == 0
    assert "starting it again in" in server.log


def test_what_only_the_user_can_mend_still_ends_the_service(serve, tmp_path):
    serve().stop()
    state = msgspec.msgpack.encode({"version": 1_000})
    execute(tmp_path, "INSERT INTO engines VALUES ('contagion', ?)", [state])
    ended = aftershock("serve", "--port", 0, "--data-dir", tmp_path / "data")
    assert (ended.returncode, "from a newer release" in ended.stderr) == (2, True)
