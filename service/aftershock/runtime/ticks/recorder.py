"""Copying the ticks around each warning from a worker's logs into the store.

It runs beside the worker, which only tells it of each chunk, so no alert waits for it. It follows
the stored alerts like any subscriber. All that it writes may be written again after a crash.
"""

import asyncio
import copy
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import sqlalchemy as sa

from aftershock.log.base import Chunk, Log, ReadError
from aftershock.log.index import Segment, TimeRanges, keys_of
from aftershock.model.damage import DamagedRecord
from aftershock.model.times import DAY, SECOND
from aftershock.priority import after_alerts, giving_way
from aftershock.runtime.jobs.base import Job, JobContext, StoppedError
from aftershock.runtime.ticks.blocks import KeptTicks, add_ticks
from aftershock.runtime.ticks.capture import Capture
from aftershock.runtime.ticks.indexed_log import IndexedLog, first_held
from aftershock.runtime.ticks.search import Place, Search, Segments, locate
from aftershock.store import consumers, progress, ticks
from aftershock.store.session import SessionLostError
from aftershock.store.sql import last_seq

# The longer a round takes, the later the next begins, and the more alerts share its search.
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_PER_DURATION = 0.5, 10.0, 4
_REFRESH_S = 5.0  # for a capture that is still gathering
_HOLD_EVERY_S = 2.0
_GIVE_UP_S = DAY / SECOND  # on a symbol that has gone quiet
_ALERTS_AT_ONCE, _CAPTURES_PER_SEARCH = 200, 2_000
_SYMBOLS_AT_ONCE = 10  # in one transaction, behind which an alert may have to wait

logger = logging.getLogger(__name__)


class Recorder:
    """Keeps the ticks behind one worker's warnings."""

    def __init__(
        self, job: Job, context: JobContext, stream: int, owns: Callable[[str], bool]
    ) -> None:
        """It writes through the session of `job`, the worker."""
        self.problem: str | None = None
        self._job, self._feed, self._stream, self._owns = job, context.feed, stream, owns
        self._limit, self._cursor = context.settings.ticks_per_alert, ticks.cursor_name(stream)
        self._logs: dict[Log, IndexedLog] = {}
        self._waiting: dict[str, Capture] = {}  # by alert
        self._read: dict[str, tuple[set[Place], float]] = {}  # by alert: what was read, and when
        self._last_ns: dict[str, int] | None = None  # by symbol, at the start and until caught up
        self._holding: set[str] = set()  # the alerts for which a log is being held
        self._held_s = 0.0

    async def load(self, logs: Sequence[Log], stored: progress.Progress) -> None:
        """Call it before the worker stores an alert or releases any of a log."""
        transact, names = self._job.transact, [log.name for log in logs]
        if not self._limit:
            if self._cursor in await transact(consumers.cursors):
                await transact(partial(ticks.stop_recording, stream=self._stream, logs=names))
            return
        starts = {self._cursor: await transact(last_seq)}
        self._after = (await transact(partial(consumers.start, starts=starts)))[self._cursor]
        for log in logs:
            segments = await transact(partial(ticks.segments, log=log.name))
            self._logs[log] = indexed = IndexedLog(log, stored.positions.get(log.name), segments)
            await indexed.save(self._job)
            await indexed.hold(indexed.gone.until)
        bodies = await transact(partial(ticks.waiting_captures, since_s=time.time() - _GIVE_UP_S))
        self._waiting = {c.alert_id: c for c in map(Capture.decode, bodies) if self._owns(c.symbol)}
        symbols = [*stored.checkpoint.symbols]
        self._last_ns = await transact(partial(progress.last_times, symbols=symbols))

    def note(self, log: Log, chunk: Chunk) -> None:
        """The engine has finished this chunk, and its alerts are stored."""
        if self._limit:
            self._logs[log].note(chunk)

    async def run(self) -> None:
        """Until it is cancelled. A fault here must not stop detection."""
        while self._limit:
            began_s = time.monotonic()
            try:
                await self._round()
                self.problem = None
            except ReadError as error:
                logger.debug("%s; retrying", error)  # the log's reader reports it
            except (SessionLostError, StoppedError):
                raise
            except Exception as error:
                if not self.problem:
                    logger.exception("cannot keep the ticks behind alerts; retrying")
                self.problem = f"cannot keep ticks: {type(error).__name__}; see the log"
                for log in self._logs:
                    await log.hold(None)
            pause_s = _PAUSE_PER_DURATION * (time.monotonic() - began_s)
            await asyncio.sleep(min(max(pause_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S))

    async def _round(self) -> None:
        if self._last_ns is not None:
            await self._catch_up(self._last_ns)
        for indexed in self._logs.values():
            await indexed.forget_trimmed()
            await indexed.save(self._job)

        # 1. Plan a capture for each new warning. Those of the `settled` segments are all stored.
        settled = self._segments()
        await self._plan()

        # 2. Read the clocks before the index, so that it has every tick that they have counted.
        symbols = [*{capture.symbol for capture in self._waiting.values()}]
        read_clocks = partial(progress.last_times, symbols=symbols)
        clocks_ns = await self._job.transact(read_clocks) if symbols else {}
        segments = self._segments()

        # 3. Search the logs once for all the captures that are due, and store what is found.
        due = [c for c in self._waiting.values() if self._is_due(c, clocks_ns.get(c.symbol, 0))]
        due.sort(key=lambda capture: capture.alert_ns)
        for start in range(0, len(due), _CAPTURES_PER_SEARCH):
            await self._gather(due[start : start + _CAPTURES_PER_SEARCH], segments, clocks_ns)

        # 4. Only now let the logs trim what no capture needs, and no new alert is likely to.
        if time.monotonic() > self._held_s + _HOLD_EVERY_S:
            self._held_s, self._holding = time.monotonic(), set()
            for indexed, its_segments in settled.items():
                await indexed.hold(await asyncio.to_thread(self._needed, indexed, its_segments))

    def _needed(self, indexed: IndexedLog, segments: Sequence[Segment]) -> str:
        """The position after which the log is still needed."""
        order, name = indexed.log.order, indexed.log.name
        held = [each for each in segments[:-1] if order(each.until) > order(indexed.held)]
        held.append(segments[-1])
        places = locate(self._waiting.values(), {indexed: held})
        holding = {key: own for key in places if (own := self._unread(key, places[key]))}
        self._holding |= holding.keys()
        unread = {place for own in holding.values() for place in own}
        awaited = (n for n, each in enumerate(held) if (name, each.until) in unread)
        return held[min([first_held(held), *awaited])].after

    def _segments(self) -> Segments:
        return {indexed: indexed.segments() for indexed in self._logs.values()}

    async def _catch_up(self, last_ns: Mapping[str, int]) -> None:
        """Ticks that no index has, as after an upgrade or a change of streams, count as gone."""
        for indexed in self._logs.values():
            await indexed.catch_up(self._job)
        known = [indexed.times_at_start() for indexed in self._logs.values()]
        known_ns = TimeRanges.joined(known).of(keys_of(last_ns))[1].tolist()
        pairs = zip(last_ns.items(), known_ns, strict=True)
        unknown = {name: ts_ns for (name, ts_ns), its_ns in pairs if its_ns < ts_ns}
        next(iter(self._logs.values())).add_gone(unknown)
        self._last_ns = None

    async def _plan(self) -> None:
        last = await self._job.transact(last_seq) if self._feed.last_seq > self._after else 0
        while self._after < last:
            until = min(self._after + _ALERTS_AT_ONCE, last)
            read = partial(ticks.warnings_between, after=self._after, until=until)
            alerts = {a.id: a for a in await self._job.transact(read) if self._owns(a.symbol)}
            bodies = await self._job.transact(partial(ticks.captures, alert_ids=[*alerts]))
            before = {each.alert_id: each for each in map(Capture.decode, bodies)}
            plans = (Capture.plan(alert, before.get(key)) for key, alert in alerts.items())
            changed = [each for each in plans if each is not before.get(each.alert_id)]
            await self._job.transact(partial(self._save_plans, plans=changed, until=until))
            self._after = until
            for capture in changed:
                self._remember(capture, None)
        oldest_s = time.time() - _GIVE_UP_S
        for key in [key for key, each in self._waiting.items() if each.changed_s < oldest_s]:
            del self._waiting[key]
            self._read.pop(key, None)

    def _save_plans(self, db: sa.Connection, plans: Sequence[Capture], until: int) -> None:
        ticks.save(db, [capture.row() for capture in plans])
        consumers.advance(db, self._cursor, until)

    def _remember(self, capture: Capture, read: set[Place] | None) -> None:
        self._waiting.pop(capture.alert_id, None)
        self._read.pop(capture.alert_id, None)
        if capture.awaited():
            self._waiting[capture.alert_id] = capture
            if read is not None:
                self._read[capture.alert_id] = read, time.monotonic()

    def _unread(self, alert_id: str, places: set[Place]) -> set[Place]:
        return places - self._read[alert_id][0] if alert_id in self._read else places

    def _is_due(self, capture: Capture, clock_ns: int) -> bool:
        if capture.alert_id not in self._read or capture.is_over_at(clock_ns):
            return True
        is_stale = time.monotonic() > self._read[capture.alert_id][1] + _REFRESH_S
        return is_stale and (clock_ns != capture.clock_ns or capture.alert_id in self._holding)

    async def _gather(
        self, due: Sequence[Capture], segments: Segments, clocks_ns: Mapping[str, int]
    ) -> None:
        places = await asyncio.to_thread(locate, due, segments)
        # On copies, so that a failure leaves the captures as they are in the store.
        search = Search([*map(copy.copy, due)], self._limit)
        # One with nothing new to read is only being closed.
        with_news = (c.alert_id for c in due if self._unread(c.alert_id, places[c.alert_id]))
        await search.read(segments, {place for key in with_news for place in places[key]})
        await self._job.set_aside(search.damaged)
        symbols = list(search.by_symbol)
        for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
            some = {name: search.by_symbol[name] for name in symbols[start:][:_SYMBOLS_AT_ONCE]}
            minutes = {name: {m for c in own for m in c.minutes()} for name, own in some.items()}
            stored = await self._job.transact(partial(ticks.blocks, minutes=minutes))
            merge = partial(self._merge, search, [*some], stored, clocks_ns)
            changed, damaged = await asyncio.to_thread(merge)
            await self._job.set_aside(damaged)
            captures = [capture for own in some.values() for capture in own]
            rows = [capture.row() for capture in captures]
            await after_alerts()
            await self._job.transact(partial(ticks.save, rows=rows, changed=changed))
            for capture in captures:
                self._remember(capture, places[capture.alert_id])

    def _merge(
        self,
        search: Search,
        symbols: Sequence[str],
        stored: Sequence[ticks.TickBlock],
        clocks_ns: Mapping[str, int],
    ) -> tuple[list[ticks.TickBlock], list[DamagedRecord]]:
        changed, damaged = list[ticks.TickBlock](), list[DamagedRecord]()
        for symbol in giving_way(symbols):
            captures = search.by_symbol[symbol]
            own = KeptTicks([block for block in stored if block.symbol == symbol])
            damaged += own.damaged
            counts = [capture.count for capture in captures]
            changed += add_ticks(captures, own, search.found(symbol), self._limit)
            for capture, count in zip(captures, counts, strict=True):
                clock_ns, read_ns = clocks_ns.get(symbol, 0), search.last_ns[symbol]
                capture.note_read(clock_ns, read_ns, search.missing(capture))
                if capture.count != count:
                    capture.changed_s = time.time()
        return changed, damaged
