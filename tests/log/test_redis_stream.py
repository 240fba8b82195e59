import json

from aftershock.log.redis_stream import GROUP, STREAM
from tests.support.markets import trade
from tests.support.servers import eventually


def test_malformed_entries_are_counted_and_acknowledged(serve, redis_url, producer):
    entries = [
        trade(0, 100),
        {"hello": "world"},
        {"batch": "[{"},
        {b"\xff": b"\xfe"},
        trade(1, "nan"),
        {"batch": json.dumps([trade(2, 100), 7])},
        trade(3, 100, size=""),
    ]
    for entry in entries:
        producer.xadd(STREAM, entry)
    server = serve("--redis", redis_url)
    server.wait_for_ticks(3)
    assert server.metric("aftershock_rejections_total", reason="malformed") == [4]
    assert server.metric("aftershock_rejections_total", reason="bad_price") == [1]
    eventually(lambda: producer.xpending(STREAM, GROUP)["pending"] == 0)


def test_entries_delivered_but_never_stored_are_read_again(serve, redis_url, producer):
    producer.xgroup_create(STREAM, GROUP, "0", mkstream=True)
    for second in range(5):
        producer.xadd(STREAM, trade(second, 100))
    producer.xreadgroup(GROUP, "one that crashed", {STREAM: ">"})
    serve("--redis", redis_url).wait_for_ticks(5)
    eventually(lambda: producer.xpending(STREAM, GROUP)["pending"] == 0)


def test_it_rides_out_a_flush_and_an_outage(serve, valkey, redis_url, producer):
    server = serve("--redis", redis_url)
    producer.xadd(STREAM, trade(0, 100))
    server.wait_for_ticks(1)
    producer.flushall()
    producer.xadd(STREAM, trade(1, 100))
    server.wait_for_ticks(2)
    valkey.stop()
    eventually(lambda: "Redis" in server.http.get("/readyz").text)
    assert server.http.get("/readyz").status_code == 503
    assert server.post([trade(2, 100)])["accepted"] == 1
    valkey.start()
    producer.xadd(STREAM, trade(3, 100))
    server.wait_for_ticks(4)
    assert server.http.get("/readyz").status_code == 200
