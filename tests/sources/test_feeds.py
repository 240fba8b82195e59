import json

from aftershock.sources.feeds.binance import Binance
from aftershock.times import MILLISECOND
from tests.support.markets import at


def test_binance_quotes_keep_the_exchanges_time_through_a_stall():
    """Our clock is an hour ahead, and the frames from second 1 on are held up until second 9."""
    protocol = Binance(["ETHUSDT"])
    script = [("q", 0), ("t", 0.1), ("q", 0.3), ("q", 9), ("t", 9, 2), ("q", 9.2), ("q", 20)]
    for number, (kind, received_s, *sent_s) in enumerate(script):
        ms = at(sent_s[0] if sent_s else received_s) // MILLISECOND
        trade = {"e": "trade", "E": ms, "T": ms, "t": number, "p": "1", "q": "1"}
        data = trade if kind == "t" else {"u": number, "b": "1", "B": "1", "a": "2", "A": "1"}
        protocol.receive(json.dumps({"data": data | {"s": "ETHUSDT"}}), at(3_600 + received_s))
    protocol.pass_time(at(3_621))
    assert [event["ts"] for event in protocol.events] == [
        at(s) for s in (0, 0.1, 0.3, 2, 2, 2.2, 13)
    ]
