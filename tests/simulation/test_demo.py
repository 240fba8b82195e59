"""The demo's script, cut into the batches that the demo sends, but with no waiting."""

import pytest

from aftershock.engine.engine import Engine
from aftershock.ingest.validation import validate
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings
from aftershock.simulation.demo import HISTORY_S, DemoMarket

# The symbol and kind, the second by which it is due, its severity then, and some of its words.
SCENES = [
    ("ACME", "jump", 10, "warning", ("ACME fell", "in the minute before")),
    ("ORE/USD", "jump", 10, "warning", ("ORE/USD rose",)),
    ("BOLT", "price_move", 10, "warning", ("BOLT fell", "recalls")),
    ("BOLT", "burst", 30, "warning", ("as volatile as usual", "recalls")),
    ("FLUX", "price_move", 15, "critical", ("FLUX fell",)),
    ("FLUX", "price_move", 45, "critical", ("FLUX fell 6.", "since reversed")),
    ("HALO", "gap", 25, "critical", ("HALO gapped down 12.", "across 5 min")),
    ("MOON/USD", "price_move", 60, "critical", ("MOON/USD rose 2", "the usual volume")),
    ("MOON/USD", "volume_surge", 60, "warning", ("MOON/USD traded",)),
]


@pytest.mark.parametrize(
    "start", ["2024-03-05T15:00:00Z", "2024-03-09T03:17:41Z", "2024-03-06T00:20:29Z"]
)
@pytest.mark.slow
def test_each_scene_of_the_first_minute_alerts_on_time(start):
    start_s = parse_time(start) // SECOND
    market, engine = DemoMarket(start_s, {}), Engine(Settings())
    alerts = engine.process(validate(market.ticks(start_s - HISTORY_S, HISTORY_S)).batch)
    latest_by_second = {}
    for second in range(60):
        alerts += engine.process(validate(market.ticks(start_s + second, 1)).batch)
        latest_by_second[second + 1] = {(alert.symbol, alert.kind): alert for alert in alerts}
    for symbol, kind, due_s, severity, words in SCENES:
        alert = latest_by_second[due_s][symbol, kind]
        assert alert.severity == severity, alert.summary
        assert all(each in alert.summary for each in words), alert.summary
    shock = latest_by_second[10]["ACME", "jump"].evidence
    assert min(shock["ds"], shock["dv"]) > 1
    critical = {alert.symbol for alert in alerts if alert.severity == "critical"}
    assert critical == {"FLUX", "HALO", "MOON/USD"}
