import asyncio
import json
from contextlib import closing

from aftershock.log.entries import LogEntry
from aftershock.log.partitions import PUBLIC_STREAM as STREAM
from aftershock.log.redis_client import RedisClient
from aftershock.log.redis_names import GROUP
from aftershock.log.redis_stream import RedisStream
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
    kept = eventually(lambda: server.get("/v1/rejections")["items"])
    assert (kept[-1]["source"], kept[-1]["input"]) == ("redis", '{"hello": "world"}')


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
    server.wait_until_ready()
    eventually(lambda: len(server.quality_alerts()) == 2)


class Reader:
    """Follows a stream in this process, a chunk at a time."""

    def __init__(self, url, position=None, keep_s=None):
        self.position, self.seen, self.losses = position, [], []
        self._runner, self._redis = asyncio.Runner(), RedisClient(url)
        self._stream = RedisStream(self._redis, STREAM, self._decode, keep_s)
        self._chunks = self._stream.follow(position)

    async def _decode(self, entries):
        self.seen += [int(fields[b"n"]) for _, fields in entries]
        return LogEntry.concat([])

    async def _step(self):
        chunk = await anext(self._chunks)
        self.position = chunk.position
        self.losses += [chunk.loss.amount] if chunk.loss else []
        await self._stream.release(chunk.position)

    def until(self, condition):
        eventually(lambda: self._runner.run(self._step()) or condition())

    def read_to(self, number):
        self.until(lambda: number in self.seen)

    def close(self):
        self._runner.run(self._redis.close())
        self._runner.close()


def add(producer, first, last):
    for number in range(first, last + 1):
        producer.xadd(STREAM, {"n": number})


def test_entries_that_went_to_another_reader_are_read_all_the_same(redis_url, producer):
    with closing(Reader(redis_url)) as reader:
        add(producer, 1, 2)
        reader.read_to(2)
        for first, stolen in ((3, 2), (8, 5)):
            add(producer, first, first + 4)
            producer.xreadgroup(GROUP, "a former owner", {STREAM: ">"}, count=stolen)
            reader.read_to(first + 4)
        producer.xgroup_setid(STREAM, GROUP, "0")
        add(producer, 13, 13)
        reader.read_to(13)
        reader.until(lambda: producer.xpending(STREAM, GROUP)["pending"] == 0)
    assert (reader.seen, reader.losses) == (list(range(1, 14)), [])


def test_trimmed_entries_are_counted_exactly_and_once(redis_url, producer):
    add(producer, 1, 9)
    producer.xtrim(STREAM, 5, approximate=False)  # before our time, so no loss of ours
    with closing(Reader(redis_url)) as reader:
        reader.read_to(9)
        add(producer, 10, 19)
        producer.xtrim(STREAM, 10, approximate=False)  # only what has been read
        reader.read_to(19)
        add(producer, 20, 29)
        producer.xtrim(STREAM, 3, approximate=False)
        reader.read_to(29)
    assert reader.losses == [7]
    add(producer, 30, 33)
    producer.xtrim(STREAM, 0, approximate=False)
    with closing(Reader(redis_url, reader.position)) as restarted:
        restarted.until(lambda: restarted.losses)
        add(producer, 34, 35)
        producer.xgroup_destroy(STREAM, GROUP)
        restarted.read_to(35)
    assert (restarted.seen, restarted.losses[0]) == ([34, 35], 4)


def test_a_position_without_a_count_carries_on(redis_url, producer):
    add(producer, 1, 3)
    with closing(Reader(redis_url, producer.xrange(STREAM)[1][0].decode())) as reader:
        reader.read_to(3)
    assert (reader.seen, reader.losses, reader.position[-2:]) == ([3], [], "/3")


def test_retention_spares_what_another_group_needs(redis_url, producer):
    add(producer, 1, 10)
    producer.xgroup_create(STREAM, "theirs", "0")
    ((_, entries),) = producer.xreadgroup("theirs", "them", {STREAM: ">"}, count=6)
    producer.xack(STREAM, "theirs", *(entry_id for entry_id, _ in entries[:3]))
    with closing(Reader(redis_url, keep_s=0)) as reader:
        reader.until(lambda: producer.xlen(STREAM) < 10)
    assert producer.xlen(STREAM) == 7


def test_destroying_the_group_is_a_loss_only_if_unread_entries_are_gone(redis_url, producer):
    with closing(Reader(redis_url)) as reader:
        reader.until(lambda: reader.position)
        producer.xgroup_destroy(STREAM, GROUP)  # of a stream that was never used
        reader.until(lambda: producer.xinfo_groups(STREAM))
        producer.xgroup_destroy(STREAM, GROUP)
        add(producer, 1, 3)
        reader.read_to(3)
        producer.xtrim(STREAM, 0, approximate=False)  # only what has been read
        producer.xgroup_destroy(STREAM, GROUP)
        add(producer, 4, 4)
        reader.read_to(4)
        assert (reader.seen, reader.losses) == ([1, 2, 3, 4], [])
        add(producer, 5, 6)
        producer.xtrim(STREAM, 1, approximate=False)
        producer.xgroup_destroy(STREAM, GROUP)
        reader.read_to(6)
    assert len(reader.losses) == 1
