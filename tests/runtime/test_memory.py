"""`make soak` runs this on a longer market."""

import json
import os
import socket

import psutil
import pytest

from aftershock.model.times import SECOND, format_time
from tests.support.markets import at, merged, shift, walk
from tests.support.servers import eventually, receive

ROUNDS = int(os.environ.get("ROUNDS", 1))


def a_round():
    """Half an hour of twenty symbols that jump often, and end where they began."""
    streams = [walk(1_800, seed=n, symbol=f"S{n}", feed="trades", every_s=2) for n in range(20)]
    for count, second in enumerate(range(200, 1_800, 200)):
        streams = [shift(events, second, (-1) ** count) for events in streams]
    return merged(*streams)


@pytest.mark.slow
def test_a_stalled_subscriber_and_a_long_run_leave_memory_flat(serve):
    """The usual run fills the graph's window, whose fit is the largest thing in memory."""
    server, events = serve(AFTERSHOCK_GRAPH_WINDOW_S=str(min(900 * ROUNDS, 21_600))), a_round()

    def wait_for_fit(second):
        eventually(lambda: format_time(at(second)) in str(server.get("/v1/graph")["groups"]))

    def memory_after(rounds):
        for number in rounds:
            later = [event | {"ts": event["ts"] + number * 1_800 * SECOND} for event in events]
            server.send(later[start : start + 1_000] for start in range(0, len(later), 1_000))
            wait_for_fit(1_800 * number + 900)
        server.wait_for_ticks(rounds.stop * len(events))
        return psutil.Process(server.process.pid).memory_info().rss

    usual = memory_after(range(ROUNDS))
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_096)
    narrow.connect(("127.0.0.1", server.http.base_url.port))
    with server.socket(
        "/v1/alerts/stream", sock=narrow, max_queue=1, ping_interval=None
    ) as stalled:
        longer = memory_after(range(ROUNDS, 10 * ROUNDS))
        latest, page = {}, {"next": 0}
        while page["next"] is not None:
            page = server.get("/v1/alerts", after=page["next"], limit=10_000)
            latest |= {alert["id"]: alert for alert in page["items"]}
        received = {}
        while received != latest:
            alert = receive(stalled)
            received[alert["id"]] = alert
    backlog = len(json.dumps(latest))
    print(f"{usual >> 20} MiB, then {longer >> 20} MiB; {len(latest)} alerts, {backlog >> 20} MiB")
    assert backlog > 4 << 20  # more than the sockets' buffers hold
    assert longer < 1.2 * usual
