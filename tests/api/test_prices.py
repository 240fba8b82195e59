"""A symbol's prices by the minute, from the ticks to the route."""

import signal

import pytest

from aftershock.model.times import format_time
from tests.support.markets import at, shift, walk, without
from tests.support.servers import eventually

pytestmark = pytest.mark.slow

CRASHING = shift(shift(without(walk(1_500, feed="quotes"), 750, 1_230), 620, -6.7), 640, 6.7)


def minute(server, second):
    found = server.get("/v1/prices/XYZ", since=format_time(at(second)), limit=1)["items"]
    return found[0] if found else {}


@pytest.mark.parametrize("setup", ["serve", "node"])
def test_an_unfinished_minute_is_replaced_even_across_a_kill(setup, request):
    server = request.getfixturevalue(setup)()
    server.post(CRASHING[: 630 * 4])
    eventually(lambda: "XYZ" in server.http.get("/v1/symbols").text)
    eventually(lambda: minute(server, 600).get("before_gap", 100) < 95)
    server.restart(signal.SIGKILL)
    server.post(CRASHING[630 * 4 :])
    eventually(lambda: minute(server, 1_440))
    crash, halt = minute(server, 600), minute(server, 720)
    assert crash["high"] - crash["low"] == pytest.approx(6.7, abs=0.2)
    assert format_time(at(620)) <= crash["low_ts"] < format_time(at(640))
    assert (crash["before_gap"], crash["before_gap_ts"]) == (None, None)
    assert halt["before_gap_ts"] == format_time(at(750))


def test_a_removed_symbol_keeps_its_history(serve):
    server = serve()
    server.post(CRASHING)
    eventually(lambda: minute(server, 1_440))
    routes = ("/v1/prices/XYZ", "/v1/intensity/XYZ")
    before = [server.get(route) for route in routes]
    assert all(each["items"] for each in before)
    assert server.http.delete("/v1/symbols/XYZ").status_code == 200
    assert [server.get(route) for route in routes] == before
    assert server.http.get("/v1/prices/NONE").status_code == 404
