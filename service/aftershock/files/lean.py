"""QuantConnect Lean tick files: US equity trades and quotes, and forex and CFD quotes."""

import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.files.cells import Cells
from aftershock.files.reading import Piece, Reading
from aftershock.files.source import NotTicksError, Source
from aftershock.files.splitting import first_numbers, split_block
from aftershock.files.text import read_blocks
from aftershock.files.zones import NEW_YORK, midnight_of
from aftershock.model.errors import InputError
from aftershock.model.events import Batch, EventType, TradeEligibility

_NAME = re.compile(r"(\d{8})_(?:(.+?)_)?(?:tick_)?(trade|quote)(?:_tick)?\b", re.IGNORECASE)
_EQUITY_PRICE_SCALE = 10_000
_TRADE = ("ms", "price", "size", "venue", "condition", "suspicious")
_QUOTE = ("ms", "bid", "bid_size", "ask", "ask_size", "venue", "condition", "suspicious")
_FOREX_QUOTE = ("ms", "bid", "ask")
# The conditions of `ingest.conditions`, as bits of Lean's TradeConditionFlags.
_VOLUME_ONLY = sum(1 << bit for bit in (1, 2, 3, 9, 10, 13, 14, 20, 22, 25, 31))
_NOTHING = sum(1 << bit for bit in (24, 26))


def is_lean(source: Source, top: str) -> bool:
    return bool(_match(source) and first_numbers(top))


def read_lean(source: Source, top: str, reading: Reading) -> Iterator[Piece]:
    match, row = _match(source), first_numbers(top)
    assert match is not None
    assert row is not None
    options, path = reading.options, source.path.resolve()
    date, symbol, kind = match.groups()
    if symbol and symbol.lower().endswith(("_second", "_minute")):
        raise NotTicksError("it holds bars, not ticks")
    symbol = symbol.upper() if symbol else options.symbol or path.parent.name.upper()
    folders = {part.lower() for part in path.parts}
    if {"crypto", "future", "option"} & folders and "equity" not in folders:
        raise InputError("only Lean's equity, forex and CFD tick layouts are supported")
    is_trades, separator = kind.lower() == "trade", row.separator
    is_forex = not is_trades and len(row.cells) == len(_FOREX_QUOTE)
    names = _TRADE if is_trades else _FOREX_QUOTE if is_forex else _QUOTE
    midnight_ns = midnight_of(date, options.zone or _zone(is_forex, folders))
    blocks = read_blocks(source, reading)
    frames, book = (split_block(block, names, separator) for block in blocks), _Book()
    for frame in frames if is_trades or is_forex else _with_pairs_whole(frames):
        reading.numbers.settle(frame[:, :3], separator)
        cells = Cells(frame, reading)
        ts_ns = midnight_ns + _since_midnight_ns(cells)
        if is_trades:
            yield cells.accept(_equity_trades(cells, symbol, ts_ns))
        elif is_forex:
            sides = {side: cells.numbers(side) for side in ("bid", "ask")}
            yield cells.accept(Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **sides))
        else:
            yield book.quotes(cells, symbol, ts_ns)


def _match(source: Source) -> re.Match[str] | None:
    return _NAME.match(source.name) or _NAME.match(source.path.name)


def _zone(is_forex: bool, folders: set[str]) -> tzinfo:
    if not is_forex:
        return NEW_YORK
    return timezone(timedelta(hours=-5)) if "fxcm" in folders else UTC


def _since_midnight_ns(cells: Cells) -> NDArray[np.int64]:
    ms = cells.numbers("ms")
    in_day = (ms >= 0) & (ms <= 86_400_000)
    cells.reject(~in_day, "ms", "is not a time of day in milliseconds")
    return np.asarray(np.rint(np.where(in_day, ms, 0) * 1_000), np.int64) * 1_000


def _equity_trades(cells: Cells, symbol: str, ts_ns: NDArray[np.int64]) -> Batch:
    mask = cells.text("condition").str.to_integer(base=16, strict=False).fill_null(0).to_numpy()
    volume_only = (mask & _VOLUME_ONLY != 0) | (cells.numbers("suspicious") == 1)
    eligibility = np.select(
        [mask & _NOTHING != 0, volume_only],
        [TradeEligibility.NOTHING, TradeEligibility.VOLUME_ONLY],
    )
    price = cells.numbers("price") / _EQUITY_PRICE_SCALE
    return Batch.of(
        [symbol], ts_ns=ts_ns, price=price, size=cells.numbers("size"), eligibility=eligibility
    )


def _with_pairs_whole(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A bid that ends one block waits for the ask that may begin the next."""
    waiting: list[pl.DataFrame] = []
    for frame in frames:
        frame = pl.concat([*waiting, frame])
        whole = len(frame) - (frame["ask"].tail(1).cast(pl.Float64, strict=False) == 0).any()
        waiting = [frame[whole:]]
        yield frame[:whole]
    yield from waiting


class _Book:
    """Each row gives one side. A bid and the ask that follows at the same time are one quote."""

    def __init__(self) -> None:
        self._last = dict.fromkeys(("bid", "bid_size", "ask", "ask_size"), np.nan)

    def quotes(self, cells: Cells, symbol: str, ts_ns: NDArray[np.int64]) -> Piece:
        steps = np.diff(ts_ns)
        if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0):
            raise InputError("its rows each give one side, and so must be oldest first")
        raw, columns = {name: cells.numbers(name) for name in self._last}, {}
        for name in raw:
            given = raw[name.removesuffix("_size")] > 0
            latest = np.maximum.accumulate(np.where(given, np.arange(1, len(cells) + 1), 0))
            columns[name] = np.append(self._last[name], raw[name])[latest]
            self._last[name] = columns[name][-1] if len(cells) else self._last[name]
        for side in ("bid", "ask"):
            columns[side] /= _EQUITY_PRICE_SCALE
        bid_only, ask_only = (
            (raw["bid"] > 0) & (raw["ask"] == 0),
            (raw["ask"] > 0) & (raw["bid"] == 0),
        )
        first_half = np.append(bid_only[:-1] & ask_only[1:] & (ts_ns[:-1] == ts_ns[1:]), False)
        batch = Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **columns)
        return cells.accept(batch, wanted=~first_half[: len(cells)])
