"""What a stream's owner loads and commits. State and log positions change all or nothing."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec
import sqlalchemy as sa

from aftershock.engine.history.minutes import Minutes
from aftershock.engine.state.checkpoints import Checkpoint
from aftershock.engine.state.stored_clock import StoredClock
from aftershock.engine.status import SymbolStatus
from aftershock.model.alerts import Alert
from aftershock.model.damage import DamagedRecord
from aftershock.model.times import parse_time
from aftershock.store import locks, tables
from aftershock.store.damage import set_aside
from aftershock.store.history import THE_SERVICE, note_symbol
from aftershock.store.open_alerts import open_of
from aftershock.store.rows import append_alerts, engine_state, symbol_names
from aftershock.store.sql import upsert

_SYMBOLS_AT_ONCE = 500
_FINDINGS_IN_A_ROW = 2_000  # reading a row holds the GIL


class _LastTick(msgspec.Struct):
    ts: str | None


@dataclass
class Progress:
    """A stream's checkpoint, with the log positions and producers' numbers that go with it."""

    checkpoint: Checkpoint
    positions: dict[str, str]  # by log
    numbers: dict[str, str | None] = field(default_factory=dict)  # by producer
    complete_s: float = 0.0  # all input that reached the log by then has had its effects
    staged: dict[str, int] = field(default_factory=dict)  # what `stage` returned for the rest
    alerts: Sequence[Alert] = ()  # those that must not come ahead of the positions


def load(db: sa.Connection, stream: int, owns: Callable[[str], bool]) -> Progress:
    checkpoint = Checkpoint(engine_state(db, _engine_name(stream)))
    for row in _states(db, [*filter(owns, symbol_names(db))], tables.states.c.state):
        checkpoint.symbols[row.symbol] = row.state
    seen = tables.producers.select().where(tables.producers.c.stream == stream).order_by("seen_s")
    return Progress(checkpoint, positions(db), {r.producer: r.numbers for r in db.execute(seen)})


def clocks(db: sa.Connection, symbols: Sequence[str]) -> dict[str, StoredClock]:
    """Of those that have been stored. A damaged state is left for its worker to report."""
    found = {}
    for row in _states(db, symbols, tables.states.c.state):
        with suppress(Exception):
            found[row.symbol] = StoredClock(row.state)
    return found


def drop_damaged(db: sa.Connection, records: Sequence[DamagedRecord]) -> list[Alert]:
    """A symbol whose state is damaged is removed until its next tick, and its open alerts end."""
    alerts, symbols = set_aside(db, records), {each.symbol for each in records if each.symbol}
    _remove(db, Checkpoint(removed=symbols))
    for symbol in sorted(symbols):
        ended = [
            each.revised(f"{each.summary}; no longer followed", end_ts=each.detected_ts)
            for each in open_of(db, symbol)
            if "feed" not in each.evidence  # its feed ends that one
        ]
        alerts += append_alerts(db, ended)
    return alerts


def statuses(db: sa.Connection, symbols: Sequence[str]) -> list[SymbolStatus]:
    """Of those that have been stored."""
    rows = _states(db, symbols, tables.states.c.status)
    return [SymbolStatus.model_validate_json(row.status) for row in rows]


def last_times(db: sa.Connection, symbols: Sequence[str]) -> dict[str, int]:
    """The time of each stored symbol's last tick, without reading its state."""
    rows = _states(db, symbols, tables.states.c.status)
    times = {row.symbol: msgspec.json.decode(row.status, type=_LastTick).ts for row in rows}
    return {symbol: parse_time(ts) for symbol, ts in times.items() if ts}


def has_number(db: sa.Connection, producer: str, number: int) -> bool:
    """Has any stream stored the effects of this numbered message?"""
    column = tables.producers.c
    stored = db.scalars(sa.select(column.numbers).where(column.producer == producer))
    return any(first <= number < end for runs in stored for first, end in msgspec.json.decode(runs))


def positions(db: sa.Connection) -> dict[str, str]:
    return {row.log: row.position for row in db.execute(tables.positions.select())}


def note_width(db: sa.Connection, stream: int, symbols: int) -> None:
    """How many symbols a stream has now. Incidents cannot wait for a checkpoint to learn it."""
    upsert(db, tables.stream_widths, [{"stream": stream, "symbols": symbols}])


def width(db: sa.Connection, streams: int) -> int:
    """How many symbols the market has."""
    column = tables.stream_widths.c
    return sum(db.scalars(sa.select(column.symbols).where(column.stream < streams)))


def start_positions(db: sa.Connection, starts: dict[str, str]) -> dict[str, str]:
    """Give a position to each log that has none yet. Returns all of them."""
    locks.take_turn(db)
    known = positions(db)
    commit_positions(db, {log: start for log, start in starts.items() if log not in known}, [])
    return starts | known


def stage(db: sa.Connection, part: Checkpoint) -> dict[str, int]:
    """Write symbols' states where they do not count yet. Returns each one's side."""
    if not part.symbols:
        return {}
    locks.take_turn_in_sqlite(db)
    column = tables.symbols.c
    on_first = sa.select(column.symbol).where(column.symbol.in_(part.symbols), column.side == 0)
    sides = dict.fromkeys(part.symbols, 0) | dict.fromkeys(db.scalars(on_first), 1)
    rows = (
        {"symbol": name, "side": sides[name], "state": state}
        | {"status": part.statuses[name].model_dump_json()}
        for name, state in part.symbols.items()
    )
    upsert(db, tables.states, rows)
    return sides


def save_minutes(db: sa.Connection, minutes: Minutes) -> None:
    """It does no harm to write them ahead of their checkpoint, or twice."""
    upsert(db, tables.intensities, (point._asdict() for point in minutes.intensities()))
    upsert(db, tables.prices, (point._asdict() for point in minutes.prices()))


def commit(db: sa.Connection, stream: int, progress: Progress) -> list[Alert]:
    """Returns the alerts that were new, with their seq."""
    checkpoint, records = progress.checkpoint, progress.checkpoint.records
    sides = progress.staged | stage(db, checkpoint)
    days = ({"day": d.day, "symbol": d.symbol, "body": d.model_dump_json()} for d in records.days)
    upsert(db, tables.engines, [{"name": _engine_name(stream), "state": checkpoint.stream}])
    upsert(db, tables.symbols, ({"symbol": name, "side": side} for name, side in sides.items()))
    _remove(db, checkpoint)
    upsert(db, tables.days, days)
    save_minutes(db, records.minutes)
    _save_numbers(db, stream, progress.numbers)
    for start in range(0, len(records.findings), _FINDINGS_IN_A_ROW):
        body = msgspec.msgpack.encode(records.findings[start : start + _FINDINGS_IN_A_ROW])
        row = {"stream": stream, "complete_s": progress.complete_s, "body": body}
        db.execute(tables.findings.insert(), row)
    reached = {"stream_ns": checkpoint.stream_ns, "complete_s": progress.complete_s}
    db.execute(tables.streams.update().where(tables.streams.c.stream == stream).values(reached))
    return commit_positions(db, progress.positions, progress.alerts)


def commit_positions(
    db: sa.Connection, reached: dict[str, str], alerts: Sequence[Alert]
) -> list[Alert]:
    upsert(db, tables.positions, [{"log": log, "position": at} for log, at in reached.items()])
    return append_alerts(db, alerts)


def _states(
    db: sa.Connection, symbols: Sequence[str], *columns: sa.ColumnElement[Any]
) -> Iterator[sa.Row[Any]]:
    query = sa.select(tables.states.c.symbol, *columns).select_from(tables.current_states)
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        some = tables.symbols.c.symbol.in_(symbols[start : start + _SYMBOLS_AT_ONCE])
        yield from db.execute(query.where(some))


def _remove(db: sa.Connection, checkpoint: Checkpoint) -> None:
    """Their alerts, days and prices stay."""
    for symbol in checkpoint.removed:
        for table in (tables.symbols, tables.states):
            db.execute(table.delete().where(table.c.symbol == symbol))
    for symbol in checkpoint.retired:
        note_symbol(db, "retire", symbol, THE_SERVICE, "no ticks for retire_after_days")


def _save_numbers(db: sa.Connection, stream: int, numbers: dict[str, str | None]) -> None:
    column, shared = tables.producers.c, {"stream": stream, "seen_s": time.time()}
    rows = [{"producer": name, "numbers": runs} | shared for name, runs in numbers.items() if runs]
    upsert(db, tables.producers, rows)
    for name in (name for name, runs in numbers.items() if not runs):
        db.execute(
            tables.producers.delete().where(column.stream == stream, column.producer == name)
        )


def _engine_name(stream: int) -> str:
    return f"stream {stream}" if stream else "main"
