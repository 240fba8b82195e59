"""The streams' queues of findings, read as one, and the commit that uses them up."""

from bisect import bisect
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from aftershock.engine.evidence.findings import Finding
from aftershock.engine.market.market_wide import MarketWide
from aftershock.model.alerts import Alert
from aftershock.priority import give_way, giving_way
from aftershock.store import tables
from aftershock.store.rows import append_alerts, engine_state
from aftershock.store.sql import upsert

_NAME = "contagion"
_ROWS_AT_ONCE, _BYTES_AT_ONCE = 200, 256 << 10
_ENOUGH_WAITING = 10_000
# The parts of one message reach their streams within this long, even if it has to be sent again.
_SAME_MESSAGE_S = 10.0

_decoder = msgspec.msgpack.Decoder(list[Finding])


class _Queued(NamedTuple):
    finding: Finding
    position: int  # of its row
    used: int  # the findings of that row, up to and including this one
    complete_s: float


@dataclass
class _Queue:
    stream: int
    position: int = 0
    used: int = 0
    next_row: int = 0
    waiting: deque[_Queued] = field(default_factory=deque)
    is_all_read: bool = False

    def fill(self, db: sa.Connection) -> None:
        self.is_all_read = False
        if len(self.waiting) >= _ENOUGH_WAITING:
            return
        column = tables.findings.c
        unread = (column.stream == self.stream) & (
            column.position >= max(self.next_row, self.position)
        )
        query = sa.select(sa.func.length(column.body)).where(unread).order_by(column.position)
        sizes = db.scalars(query.limit(_ROWS_AT_ONCE)).all()
        count = min(bisect([*accumulate(sizes)], _BYTES_AT_ONCE) + 1, len(sizes))
        self.is_all_read = count == len(sizes) < _ROWS_AT_ONCE
        rows = tables.findings.select().where(unread).order_by(column.position).limit(count)
        for row in giving_way(db.execute(rows).all() if count else ()):
            done = self.used if row.position == self.position else 0
            self.waiting += (
                _Queued(finding, row.position, used, row.complete_s)
                for used, finding in enumerate(_decoder.decode(row.body)[done:], done + 1)
            )
            self.next_row = row.position + 1

    def take(self) -> Finding:
        finding, self.position, self.used, _ = self.waiting.popleft()
        return finding


class FindingQueues:
    """The reader of all streams' findings.

    Merges by the streams' clocks, and holds a finding back while any stream is behind it.

    So the order does not depend on which worker happens to be ahead.
    """

    def __init__(self, db: sa.Connection, streams: int) -> None:
        cursors = {row.stream: row[1:] for row in db.execute(tables.cursors.select())}
        # An earlier layout with more streams may have left findings.
        left = db.scalars(sa.select(tables.findings.c.stream).distinct())
        self._streams = streams
        self._queues = [
            _Queue(stream, *cursors.get(stream, ())) for stream in sorted({*range(streams), *left})
        ]

    def take(self, db: sa.Connection) -> list[Finding]:
        # Read before the queues, so that an empty queue is known to be empty up to its mark.
        live = tables.streams.select().where(tables.streams.c.stream < self._streams)
        marks = {row.stream: row for row in db.execute(live)}
        for queue in self._queues:
            queue.fill(db)

        def is_past(queue: _Queue, head: _Queued) -> bool:
            mark = marks.get(queue.stream)
            return queue.is_all_read and (
                mark is None
                or mark.stream_ns >= head.finding.stream_ns
                or mark.complete_s >= head.complete_s + _SAME_MESSAGE_S
            )

        taken = []
        while active := [queue for queue in self._queues if queue.waiting]:
            first = min(active, key=lambda queue: queue.waiting[0].finding.stream_ns)
            if not all(each.waiting or is_past(each, first.waiting[0]) for each in self._queues):
                break
            taken.append(first.take())
            give_way()
        return taken

    def commit(self, db: sa.Connection, market: MarketWide, alerts: Sequence[Alert]) -> list[Alert]:
        """Findings leave the store in the transaction that saves their effects."""
        upsert(db, tables.engines, [{"name": _NAME, "state": market.state()}])
        upsert(db, tables.graphs, [{"name": _NAME, "body": market.graph().model_dump_json()}])
        column = tables.findings.c
        for queue in self._queues:
            done = (column.stream == queue.stream) & (column.position < queue.position)
            db.execute(tables.findings.delete().where(done))
        cursors = [
            {"stream": q.stream, "position": q.position, "used": q.used} for q in self._queues
        ]
        upsert(db, tables.cursors, cursors)
        return append_alerts(db, alerts)


def market_state(db: sa.Connection) -> bytes | None:
    return engine_state(db, _NAME)
