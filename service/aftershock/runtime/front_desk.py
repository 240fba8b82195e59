"""Where all input arrives: it is decoded, and what is rejected is counted and kept."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import sqlalchemy as sa

from aftershock.alerts import Alert
from aftershock.events import Reason
from aftershock.log.partitions import PUBLIC_STREAM
from aftershock.log.redis_client import id_order
from aftershock.log.redis_stream import Entry
from aftershock.log.redis_writer import FIELD
from aftershock.parcels import Parcel
from aftershock.runtime.job import Workplace
from aftershock.runtime.quality import RejectionWatch
from aftershock.sources.messages import (
    Message,
    Numbering,
    read_entry,
    read_message,
    read_plain_entries,
    refused,
)
from aftershock.sources.reception import Received, Reception
from aftershock.sources.wire import parse_fields
from aftershock.store.rejections import RejectedInput, append_rejections
from aftershock.store.rows import append_alerts
from aftershock.store.store import Store
from aftershock.times import format_time

_INLINE_BYTES = 256 << 10  # more than this is decoded off the event loop
_SAVE_EVERY_S = 0.25
_MOST_UNSAVED = 250
_LEARN_SYMBOLS_EVERY_S = 10
_ENTRIES_PER_MS = 1 << 20


class FrontDesk:
    def __init__(self, place: Workplace, store: Store) -> None:
        self._place, self._settings, self._store = place, place.settings, store
        self._reception = Reception(place.settings.max_symbols)
        self._reception.learn(store.symbol_names())
        self._watches: dict[str, RejectionWatch] = {}
        self._unsaved: deque[RejectedInput] = deque(maxlen=_MOST_UNSAVED)

    async def receive(self, sent: Sequence[bytes], source: str) -> Received:
        def decode() -> Received:
            return self._reception.receive([read_message(each, self._settings) for each in sent])

        is_small = sum(map(len, sent)) <= _INLINE_BYTES
        received = decode() if is_small else await asyncio.to_thread(decode)
        self._note(source, received)
        return received

    def receive_events(self, events: list[Any], numbering: Numbering, source: str) -> Parcel:
        message = Message(msgspec.json.encode(events), [*map(parse_fields, events)], numbering)
        self._note(source, received := self._reception.receive([message]))
        return received.parcel

    def refuse(self, sent: bytes, reason: Reason, why: str, source: str) -> Received:
        self._note(source, received := self._reception.receive([refused(sent, reason, why)]))
        return received

    async def receive_entries(self, entries: list[Entry], *, numbered: bool) -> Parcel:
        """From the public stream. If `numbered`, an entry without a number goes by its id."""

        def read(entry_id: bytes, fields: dict[bytes, bytes]) -> Message:
            message = read_entry(fields, self._settings)
            if message.numbering or not numbered:
                return message
            ms, count = id_order(entry_id)
            number = (ms * _ENTRIES_PER_MS + count) % 2**63
            return message._replace(numbering=Numbering(f" {PUBLIC_STREAM}", number))

        if not numbered and (plain := read_plain_entries([e[1] for e in entries], self._settings)):
            self._note("redis", received := self._reception.receive([plain]))
            return received.parcel
        return await self._from_redis(lambda: [read(*entry) for entry in entries])

    async def receive_parcels(self, entries: list[Entry]) -> Parcel:
        """From one of the service's own streams."""
        if strays := [fields for _, fields in entries if FIELD not in fields]:
            why = f"producers write to {PUBLIC_STREAM}, not to the streams behind it"
            await self._from_redis(
                lambda: [refused(each, Reason.MALFORMED, why) for each in strays]
            )
        payloads = [fields[FIELD] for _, fields in entries if FIELD in fields]
        return await asyncio.to_thread(lambda: Parcel.concat([*map(Parcel.decode, payloads)]))

    async def keep_records(self) -> None:
        alerts: list[Alert] = []
        while True:
            await asyncio.sleep(_SAVE_EVERY_S)
            alerts += [a for watch in self._watches.values() for a in watch.check(time.monotonic())]
            if not (rejected := list(self._unsaved)) and not alerts:
                continue
            self._unsaved.clear()
            try:
                self._place.publish(await asyncio.to_thread(self._save, rejected, alerts))
                alerts = []
            except sa.exc.SQLAlchemyError:
                self._unsaved = deque([*rejected, *self._unsaved], _MOST_UNSAVED)

    async def learn_others_symbols(self) -> None:
        while True:
            await asyncio.sleep(_LEARN_SYMBOLS_EVERY_S)
            with suppress(sa.exc.SQLAlchemyError):
                self._reception.learn(await asyncio.to_thread(self._store.symbol_names))

    async def _from_redis(self, read: Callable[[], list[Message]]) -> Parcel:
        received = await asyncio.to_thread(lambda: self._reception.receive(read()))
        self._note("redis", received)
        return received.parcel

    def _note(self, source: str, received: Received) -> None:
        if source not in self._watches:
            self._watches[source] = RejectionWatch(source, self._settings.max_rejected_share)
        self._watches[source].count(
            time.monotonic(), len(received.parcel.batch), received.rejections
        )
        if not received.rejections:
            return
        self._place.metrics.count_rejections(received.rejections)
        now = format_time(time.time_ns())
        self._unsaved += (
            RejectedInput(seq=0, ts=now, source=source, reason=reason, detail=detail, input=sent)
            for _, reason, detail, sent in received.rejections
            if sent is not None
        )

    def _save(self, rejected: list[RejectedInput], alerts: list[Alert]) -> list[Alert]:
        def write(db: sa.Connection) -> list[Alert]:
            append_rejections(db, rejected, self._settings.rejections_keep)
            return append_alerts(db, alerts)

        return self._store.transact(write)
