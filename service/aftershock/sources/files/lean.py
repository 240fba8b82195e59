"""QuantConnect Lean tick files: US equity trades and quotes, and forex and CFD quotes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.errors import InputError
from aftershock.events import Batch, EventType, Standing
from aftershock.sources.files.cells import Cells, at_lines
from aftershock.sources.files.source import FileOptions, Loaded, Source
from aftershock.sources.validation import validate
from aftershock.times import DAY, SECOND

_NAME = re.compile(r"(\d{8})_(?:(.+?)_)?(?:tick_)?(trade|quote)(?:_tick)?\b", re.IGNORECASE)
_EQUITY_PRICE_SCALE = 10_000
_TRADE = ("ms", "price", "size", "venue", "condition", "suspicious")
_QUOTE = ("ms", "bid", "bid_size", "ask", "ask_size", "venue", "condition", "suspicious")
_FOREX_QUOTE = ("ms", "bid", "ask")
# The conditions of `sources.conditions`, as bits of Lean's TradeConditionFlags.
_VOLUME_ONLY = sum(1 << bit for bit in (1, 2, 3, 9, 10, 13, 14, 20, 22, 25, 31))
_NOTHING = sum(1 << bit for bit in (24, 26))


def is_lean(source: Source) -> bool:
    return bool(_match(source) and re.match(r"\s*[\d.]+,", source.text))


def read_lean(source: Source, options: FileOptions) -> Loaded:
    match = _match(source)
    assert match is not None
    date, symbol, kind = match.groups()
    symbol = (
        symbol.upper() if symbol else options.symbol or source.path.resolve().parent.name.upper()
    )
    is_trades = kind.lower() == "trade"
    width = source.text.lstrip().split("\n", 1)[0].count(",") + 1
    folders = {part.lower() for part in source.path.resolve().parts}
    if {"crypto", "future", "option"} & folders and "equity" not in folders:
        raise InputError("only Lean's equity, forex and CFD tick layouts are supported")
    is_forex = not is_trades and width == len(_FOREX_QUOTE)
    cells = Cells(
        source.text, _TRADE if is_trades else _FOREX_QUOTE if is_forex else _QUOTE, ",", 1
    )
    ts_ns = _times(cells, date, options.zone or _zone(is_forex, folders))
    if is_trades:
        batch = _equity_trades(cells, symbol, ts_ns)
    elif is_forex:
        sides = {side: cells.numbers(side) for side in ("bid", "ask")}
        batch = Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **sides)
    else:
        return _equity_quotes(cells, symbol, ts_ns)
    batch, rejections = validate(batch, cells.unreadable)
    return Loaded(batch, at_lines(rejections, cells.lines()), [])


def _match(source: Source) -> re.Match[str] | None:
    return _NAME.match(source.name) or _NAME.match(source.path.name)


def _zone(is_forex: bool, folders: set[str]) -> tzinfo:
    if not is_forex:
        return ZoneInfo("America/New_York")
    return timezone(timedelta(hours=-5)) if "fxcm" in folders else UTC


def _times(cells: Cells, date: str, zone: tzinfo) -> NDArray[np.int64]:
    try:
        # Counted back from noon, because times are wall-clock and DST changes in the night.
        noon = datetime.strptime(date, "%Y%m%d").replace(hour=12, tzinfo=zone)
    except ValueError:
        raise InputError(f"{date} in the file's name is not a date") from None
    ms = cells.numbers("ms")
    in_day = (ms >= 0) & (ms <= 86_400_000)
    cells.reject(pl.Series(~in_day), "ms", "is not a time of day in milliseconds")
    midnight_ns = int(noon.timestamp()) * SECOND - DAY // 2
    microseconds = np.rint(np.where(in_day, ms, 0) * 1_000)
    return midnight_ns + np.asarray(microseconds, np.int64) * 1_000


def _equity_trades(cells: Cells, symbol: str, ts_ns: NDArray[np.int64]) -> Batch:
    mask = cells.text("condition").str.to_integer(base=16, strict=False).fill_null(0).to_numpy()
    volume_only = (mask & _VOLUME_ONLY != 0) | (cells.numbers("suspicious") == 1)
    standing = np.select(
        [mask & _NOTHING != 0, volume_only], [Standing.NOTHING, Standing.VOLUME_ONLY]
    )
    price = cells.numbers("price") / _EQUITY_PRICE_SCALE
    return Batch.of(
        [symbol], ts_ns=ts_ns, price=price, size=cells.numbers("size"), standing=standing
    )


def _equity_quotes(cells: Cells, symbol: str, ts_ns: NDArray[np.int64]) -> Loaded:
    """Each row gives one side. A bid and the ask that follows at the same time are one quote."""
    raw = {name: cells.numbers(name) for name in ("bid", "bid_size", "ask", "ask_size")}
    columns = {}
    for side in ("bid", "ask"):
        last = np.maximum.accumulate(np.where(raw[side] > 0, np.arange(len(ts_ns)), -1))
        columns[side] = np.where(last >= 0, raw[side][last] / _EQUITY_PRICE_SCALE, np.nan)
        columns[f"{side}_size"] = raw[f"{side}_size"][last]
    bid_only, ask_only = (raw["bid"] > 0) & (raw["ask"] == 0), (raw["ask"] > 0) & (raw["bid"] == 0)
    first_half = np.append(bid_only[:-1] & ask_only[1:] & (ts_ns[:-1] == ts_ns[1:]), False)
    first_half[list(cells.unreadable)] = False
    rows = np.flatnonzero(~first_half[: len(ts_ns)])
    unreadable = {
        (row := int(np.searchsorted(rows, each.position))): each._replace(position=row)
        for each in cells.unreadable.values()
    }
    quotes = Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **columns)[rows]
    batch, rejections = validate(quotes, unreadable)
    return Loaded(batch, at_lines(rejections, cells.lines()[rows]), [])
