"""A busy market, the alerts that one unbroken process raises on it, and a stubborn producer."""

import json
import threading
import time
from contextlib import suppress
from functools import cache

import numpy as np
from websockets.exceptions import WebSocketException

from aftershock.engine.engine import Engine
from aftershock.engine.market.market_wide import MarketWide
from aftershock.settings import Settings
from aftershock.simulation.demo import DemoMarket
from tests.support.commands import PATIENCE_S
from tests.support.markets import (
    START_NS,
    in_pieces,
    merged,
    news,
    shift,
    to_batch,
    to_events,
    walk,
    without,
)
from tests.support.servers import eventually, receive


@cache
def busy_market(seed=0, seconds=1_900, symbols=8):
    """Jumps alone and together, a shared burst, halts, news, a leader, and a symbol that ends."""
    rng = np.random.default_rng(seed)
    demo = to_events(DemoMarket(2**31, {}).ticks(START_NS // 10**9, seconds))
    streams = [[e for e in demo if e["symbol"] in ("LEAD", "TAIL") and e["type"] == "quote"]]
    together = rng.uniform(100, seconds - 100, seconds // 400)
    for number in range(symbols):
        name, feed = f"S{number}", ("both", "quotes", "trades")[number % 3]
        events = walk(
            seconds - 400 * (number == 0),
            seed=[seed, number],
            symbol=name,
            feed=feed,
            every_s=rng.uniform(0.7, 2),
            bursts=[(700, 790, 6)] * (number % 2),
        )
        for second in [*rng.uniform(100, seconds, seconds // 400), *together[number % 2 :: 2]]:
            events = shift(events, second, rng.choice([-1, 1]) * rng.uniform(0.4, 0.9))
            streams.append([news(second + 100, name, sentiment=0.4, headline="<b>Up</b>")])
        halt_s = rng.uniform(100, seconds)
        streams.append(without(events, halt_s, halt_s + rng.uniform(2, 150)))
    return merged(*streams)


def unbroken_record(events, **settings):
    """Every revision of every alert."""
    engine, market = Engine(Settings(**settings)), MarketWide(Settings(**settings))
    alerts = engine.process(to_batch(events))
    alerts += market.process(engine.take_records().findings).alerts
    return comparable(alert.model_dump(mode="json") for alert in alerts)


def comparable(alerts):
    kept = [alert | {"seq": 0} for alert in alerts if alert["kind"] != "data_quality"]
    return sorted(kept, key=lambda alert: (alert["id"], alert["revision"]))


def stored_record(server):
    paths = (f"/v1/alerts/{alert['id']}/revisions" for alert in server.alerts())
    return [revision for path in paths for revision in server.get(path)]


def assert_whole_record(server, expected):
    """None lost, none doubled, none changed, and no gap in seq."""

    def revisions():
        return sum(alert["revision"] + 1 for alert in comparable(server.alerts()))

    eventually(lambda: revisions() >= len(expected))
    stored = stored_record(server)
    assert comparable(stored) == expected
    assert sorted(alert["seq"] for alert in stored) == list(range(1, len(stored) + 1))


def numbered(events, seed=0, largest=200, producer="feed"):
    pieces = in_pieces(events, np.random.default_rng(seed), largest)
    return [
        {"producer_id": producer, "batch_number": number, "events": piece}
        for number, piece in enumerate(pieces)
    ]


class Producer(threading.Thread):
    """Keeps several messages in flight, and sends again whatever was not answered."""

    def __init__(self, servers, messages, pause_s=0.0):
        super().__init__(daemon=True)
        self._servers, self._messages = servers, [*map(json.dumps, messages)]
        self.pause_s, self.allowed = pause_s, len(messages)
        self.answered = self.resent = self._sent = 0

    def run(self):
        attempt = 0
        while self.answered < len(self._messages):
            attempt += 1
            with suppress(OSError, WebSocketException):
                self._send(self._servers[attempt % len(self._servers)])
            time.sleep(0.02)

    def finish(self):
        self.pause_s, self.allowed = 0, len(self._messages)
        self.join(PATIENCE_S)
        assert not self.is_alive()

    def _send(self, server):
        with server.socket("/v1/ingest") as ingest:
            self.resent += self._sent - self.answered
            self._sent = self.answered
            while self.answered < len(self._messages):
                while self._sent < min(self.answered + 4, self.allowed):
                    ingest.send(self._messages[self._sent])
                    self._sent += 1
                time.sleep(self.pause_s)
                if self.answered < self._sent:
                    assert "accepted" in receive(ingest)
                    self.answered += 1
