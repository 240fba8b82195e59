"""The same events give the same alerts, however they arrive and whenever the service stops."""

import csv
import json
import signal

import numpy as np
import pytest

from aftershock.log.partitions import PUBLIC_STREAM
from aftershock.model.events import NUMBER_COLUMNS
from tests.support.commands import aftershock, json_lines
from tests.support.markets import count_ticks, dirty_market, in_pieces


def replayed(events, path):
    with path.open("w", newline="") as file:
        if path.suffix == ".csv":
            table = csv.DictWriter(
                file, ["type", "symbol", "ts", *NUMBER_COLUMNS, "sentiment", "headline"]
            )
            table.writeheader()
            table.writerows(events)
        else:
            file.writelines(json.dumps(event) + "\n" for event in events)
    return json_lines(aftershock("replay", path, "--json"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_replay_websocket_and_redis_agree(seed, tmp_path, serve, redis_url, producer):
    rng, events = np.random.default_rng(seed), dirty_market(seed)
    expected = replayed(events, tmp_path / ("ticks.csv" if seed % 2 else "ticks.jsonl"))
    assert len(expected) >= 3
    cut = int(rng.integers(len(events) // 4, len(events)))
    stop = signal.SIGTERM if seed == 0 else signal.SIGKILL

    def by_websocket(server, part):
        server.send(in_pieces(part, rng, largest=[3, 100, 3_000][seed]))

    def by_redis(server, part):
        for piece in in_pieces(part, rng, largest=[200, 1, 3][seed]):
            producer.xadd(
                PUBLIC_STREAM, piece[0] if len(piece) == 1 else {"batch": json.dumps(piece)}
            )

    for send, flags in ((by_websocket, ()), (by_redis, ("--redis", redis_url))):
        server = serve(*flags, folder=send.__name__)
        send(server, events[:cut])
        server.restart(stop)
        send(server, events[cut:])
        server.wait_for_ticks(count_ticks(events))
        assert server.alerts() == expected
        assert server.stop() == 0
