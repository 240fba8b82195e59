import json
import signal
import time

import pytest

from aftershock.model.events import Reason, Rejection
from aftershock.model.times import SECOND, parse_time
from aftershock.runtime.quality.input_watch import RejectionWatch, SilenceWatch
from aftershock.settings import Settings
from tests.support.markets import count_ticks, quote, shift, trade, walk
from tests.support.servers import eventually


def test_silence_and_rejections_raise_alerts_and_the_input_can_be_seen(serve):
    server = serve(AFTERSHOCK_SILENT_S="0.5", AFTERSHOCK_REJECTIONS_KEEP="60")
    misnamed = {"type": "trade", "symbol": "<i>", "ts": 1_700_000_000, "px": 5}
    server.post([trade(0, 100), *[quote(1, 2, 1)] * 70, misnamed])
    eventually(lambda: len(server.quality_alerts()) == 2)
    found = {alert["evidence"]["problem"]: alert for alert in server.quality_alerts()}
    assert found["rejections"]["evidence"]["reasons"] == {"crossed_quote": 70, "bad_price": 1}
    assert found["silence"]["evidence"]["end_ts"] is None
    server.restart(signal.SIGKILL)
    server.post([trade(2, 100)])
    eventually(lambda: server.get(f"/v1/alerts/{found['silence']['id']}")["evidence"]["end_ts"])
    page = server.get("/v1/rejections", limit=50)
    assert len(server.get("/v1/rejections", before=page["next"])["items"]) == 10
    (kept,) = server.get("/v1/rejections", reason="bad_price")["items"]
    assert (kept, json.loads(kept["input"])) == (page["items"][0], misnamed)


def test_old_alerts_are_pruned_only_when_asked(serve):
    server = serve()
    server.post(shift(shift(walk(), 200, 0.6), 400, 0.6))
    eventually(lambda: len(server.alerts()) == 3)  # two jumps within one price move
    server.wait_for_ticks(count_ticks(walk()))
    server.wait_for_checkpoint()
    server.http.delete("/v1/symbols/XYZ").raise_for_status()
    eventually(lambda: not server.get("/v1/symbols")["items"])
    assert server.get("/v1/prices/XYZ")["items"]
    server.stop()
    server.variables = {"AFTERSHOCK_ALERTS_KEEP_DAYS": "30", "AFTERSHOCK_HISTORY_KEEP_DAYS": "30"}
    server.start()
    eventually(lambda: len(server.alerts()) == 1)
    eventually(lambda: server.http.get("/v1/prices/XYZ").status_code == 404)  # though removed


@pytest.mark.parametrize(
    ("start", "expects_input", "alerts"),
    [
        ("2024-03-05T15:00:00Z", True, 1),
        ("2024-03-05T15:00:00Z", False, 0),
        ("2024-03-09T15:00:00Z", True, 0),
    ],
)
def test_silence_counts_only_after_input_and_in_a_session(
    monkeypatch, start, expects_input, alerts
):
    monkeypatch.setattr(
        time, "time_ns", iter(range(parse_time(start), 2**62, 10 * SECOND)).__next__
    )
    watch = SilenceWatch(Settings(calendar="XNYS"), expects_input)
    assert len([alert for _ in range(100) for alert in watch.check()]) == alerts


def test_a_spell_of_rejections_alerts_once():
    watch, alerted = RejectionWatch("api", 0.2), []
    for second, bad in enumerate([1] * 100 + [6] * 200 + [0] * 100 + [6] * 100):
        watch.count(second, 10, [Rejection(0, Reason.BAD_TIME, "")] * bad)
        alerted += [second // 100 for _ in watch.check(second)]
    assert alerted == [1, 4]
