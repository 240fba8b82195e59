from tests.support.commands import aftershock
from tests.support.markets import trade
from tests.support.servers import eventually


def test_the_flag_overrides_the_variable(serve):
    server = serve("--calendar", "XNYS", AFTERSHOCK_CALENDAR="24/7")
    server.post([trade(0, 10)])
    (status,) = eventually(lambda: server.get("/v1/symbols")["items"])
    assert status["calendar"] == "XNYS"


def test_an_unknown_one_fails_before_anything_is_stored(tmp_path):
    finished = aftershock("serve", "--port", 0, "--data-dir", tmp_path, "--calendar", "NOPE")
    assert (finished.returncode, finished.stdout, [*tmp_path.iterdir()]) == (2, "", [])
    assert finished.stderr.startswith("aftershock: unknown calendar 'NOPE'")
