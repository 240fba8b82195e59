"""300 of 500 symbols jump at the real pace: how soon Slack hears, and how often.

Run it with `pytest -s tests/bench/wave.py`, for the sake of the servers that the tests start.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from aftershock.model.times import SECOND
from tests.support.markets import START_NS, to_events
from tests.support.servers import eventually
from tests.support.waves import JUMP_S, wave_market

STEP_S, LIVE_FROM_S, LIVE_UNTIL_S = 0.1, JUMP_S - 3, JUMP_S + 12


@pytest.mark.parametrize("round_number", range(3))
@pytest.mark.parametrize("streams", [0, 4])
def test_how_soon(streams, round_number, receiver, request):
    outputs = {"desk": {"type": "slack", "url": f"{receiver.url}/slack", "incidents": True}}
    server = request.getfixturevalue("node" if streams else "serve")(
        *(("--streams", streams) if streams else ()), AFTERSHOCK_OUTPUTS=json.dumps(outputs)
    )
    batch = wave_market()
    steps = (batch.columns.ts_ns - START_NS) // round(STEP_S * SECOND)
    live = range(round(LIVE_FROM_S / STEP_S), round(LIVE_UNTIL_S / STEP_S))
    messages = [to_events(batch[steps == step]) for step in live]
    server.post(to_events(batch[steps < live.start]))
    eventually(lambda: len(server.get("/v1/symbols", limit=1_000)["items"]) == 500)
    with ThreadPoolExecutor(1) as listener:
        heard_s = listener.submit(
            lambda: eventually(lambda: receiver.requests) and time.monotonic()
        )
        began_s = time.monotonic()
        for number, message in enumerate(messages):
            time.sleep(max(began_s + number * STEP_S - time.monotonic(), 0))
            server.post(message)
    server.post(to_events(batch[steps >= live.stop]))
    time.sleep(8)  # for any later messages
    texts = [json.loads(body)["text"] for _, body in receiver.taken("/slack")]
    (incident,) = server.get("/v1/incidents")["items"]
    delay_s = heard_s.result() - began_s - (JUMP_S - LIVE_FROM_S)
    print(
        f"\n{streams} streams: {delay_s:.2f} s after the first tick that fell", *texts, sep="\n  "
    )
    print(" ", incident["id"], incident["score"], incident["summary"])
    assert any("300 of 500" in text for text in texts)
