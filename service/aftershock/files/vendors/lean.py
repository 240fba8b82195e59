"""QuantConnect Lean tick files: US equities, futures, crypto, forex and CFDs."""

import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.files.formats.source_file import SourceFile
from aftershock.files.formats.splitting import first_numbers, split_block
from aftershock.files.formats.text import read_blocks
from aftershock.files.options import NotTicksError
from aftershock.files.reading import EventChunk, Reading
from aftershock.files.rows.cells import Cells
from aftershock.files.rows.forward_fill import ForwardFill, require_oldest_first
from aftershock.files.values.dates import date_in_names
from aftershock.files.values.zones import NEW_YORK, midnight_of
from aftershock.files.vendors.algoseek import eligibilities
from aftershock.model.errors import InputError
from aftershock.model.events import Batch, EventType, TradeEligibility

_NAME = re.compile(
    r"(?i)(?P<date>\d{8})_(?:(?P<symbol>.+?)_)??(?:(?P<period>tick|second|minute)_)?"
    r"(?P<kind>trade|quote|openinterest)(?:_tick)?(?:_(?P<contract>\d{6}|american|european)\w*)?\b"
)


class _Market(NamedTuple):
    name: str
    trade: str  # the columns
    quote: str
    zone: tzinfo = UTC
    price_scale: int = 1


_TRADE, _QUOTE = "ms price size", "ms bid bid_size ask ask_size"
_MARKS = "venue condition suspicious"
_EQUITY = _Market("equity", f"{_TRADE} {_MARKS}", f"{_QUOTE} {_MARKS}", NEW_YORK, 10_000)
_FUTURE = _Market("future", f"{_TRADE} {_MARKS}", f"{_QUOTE} venue suspicious")
_CRYPTO = _Market("crypto", f"{_TRADE} suspicious", f"{_QUOTE} suspicious")
_FOREX = _Market("forex or CFD", "", "ms bid ask")
_FXCM = _FOREX._replace(zone=timezone(timedelta(hours=-5)))


def is_lean(source: SourceFile, top: str) -> bool:
    return bool(_match(source) and first_numbers(top))


def read_lean(source: SourceFile, top: str, reading: Reading) -> Iterator[EventChunk]:
    match, row = _match(source), first_numbers(top)
    assert match is not None
    assert row is not None
    path, is_trades = source.path.resolve(), match["kind"].lower() == "trade"
    market = _market(match, row.cells, {part.lower() for part in path.parts})
    symbol = (match["symbol"] or "").upper() or reading.options.symbol or path.parent.name.upper()
    symbol += f" {match['contract']}" if match["contract"] else ""
    if not (day := date_in_names([match["date"]])):
        raise InputError(f"{match['date']} in the file's name is not a date")
    midnight_ns = midnight_of(day, market.zone, reading)
    names = (market.trade if is_trades else market.quote).split()
    reading.layout = f"Lean {market.name} {'trades' if is_trades else 'quotes'}"
    reading.columns = [(str(n), None if f == "venue" else f) for n, f in enumerate(names, 1)]
    frames = (split_block(block, names, row.separator) for block in read_blocks(source, reading))
    is_one_sided, book = not is_trades and market in (_EQUITY, _FUTURE), ForwardFill()
    for frame in _with_pairs_whole(frames) if is_one_sided else frames:
        reading.numbers.settle(frame[:, :3], row.separator)
        cells = Cells(frame, reading)
        ts_ns = midnight_ns + _since_midnight_ns(cells)
        if is_trades:
            yield cells.accept(_trades(cells, symbol, ts_ns, market))
        elif is_one_sided:
            yield _joined_quotes(cells, symbol, ts_ns, market, book)
        else:
            sides = {name: cells.numbers(name) for name in _QUOTE.split()[1:]}
            yield cells.accept(Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **sides))


def _match(source: SourceFile) -> re.Match[str] | None:
    return next(filter(None, map(_NAME.match, source.names)), None)


def _market(name: re.Match[str], row: list[str], folders: set[str]) -> _Market:
    """The files of all markets look much alike, but differ in their prices' unit and their zone."""
    kind, contract, period = ((name[part] or "").lower() for part in ("kind", "contract", "period"))
    if kind == "openinterest" or period in ("second", "minute"):
        raise NotTicksError(
            f"it holds {'bars' if kind != 'openinterest' else 'open interest'}, not ticks"
        )
    if "equity" in folders:
        folders = {"fxcm"} & folders
    if contract.isalpha() or "option" in folders:
        raise InputError("Lean's option files are not supported")
    if kind == "quote" and len(row) == len(_FOREX.quote.split()):
        return _FXCM if "fxcm" in folders else _FOREX
    if contract or "future" in folders:
        return _FUTURE
    is_short = len(row) <= len(getattr(_CRYPTO, kind).split())
    if {"crypto", "cryptofuture"} & folders or (is_short and period):
        return _CRYPTO
    if re.fullmatch(r"\d{1,4}[.,]\d*[1-9]\d*", row[1]):
        raise InputError(
            "its prices have decimals, unlike those of Lean's equities: give it back its own name, "
            "or put it under a folder named future or crypto"
        )
    return _EQUITY


def _since_midnight_ns(cells: Cells) -> NDArray[np.int64]:
    ms = cells.numbers("ms")
    in_day = (ms >= 0) & (ms <= 86_400_000)
    cells.reject(~in_day, "ms", "is not a time of day in milliseconds")
    return np.asarray(np.rint(np.where(in_day, ms, 0) * 1_000), np.int64) * 1_000


def _trades(cells: Cells, symbol: str, ts_ns: NDArray[np.int64], market: _Market) -> Batch:
    eligibility = np.maximum(
        eligibilities(cells.text("condition")),
        (cells.numbers("suspicious") == 1) * TradeEligibility.VOLUME_ONLY,
    )
    price = cells.numbers("price") / market.price_scale
    return Batch.of(
        [symbol], ts_ns=ts_ns, price=price, size=cells.numbers("size"), eligibility=eligibility
    )


def _with_pairs_whole(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A bid that ends one block waits for the ask that may begin the next."""
    waiting: list[pl.DataFrame] = []
    for frame in frames:
        frame = pl.concat([*waiting, frame])
        whole = (
            len(frame)
            - (frame["ask"].tail(1).fill_null("0").cast(pl.Float64, strict=False) == 0).any()
        )
        waiting = [frame[whole:]]
        yield frame[:whole]
    yield from waiting


def _joined_quotes(
    cells: Cells, symbol: str, ts_ns: NDArray[np.int64], market: _Market, book: ForwardFill
) -> EventChunk:
    """Each row gives one side. A bid and the ask that follows at the same time are one quote."""
    require_oldest_first(ts_ns)
    raw = {name: cells.numbers(name) for name in _QUOTE.split()[1:]}
    has = {side: raw[side] > 0 for side in ("bid", "ask")}
    given = pl.DataFrame(
        pl.Series(name, numbers).set(pl.Series(~has[name.removesuffix("_size")]), None)
        for name, numbers in raw.items()
    )
    sides = book.filled(given.with_columns(symbol=pl.lit(symbol)))
    columns = {
        name: sides[name].to_numpy() / (market.price_scale if name in has else 1) for name in raw
    }
    bid_only, ask_only = has["bid"] & ~has["ask"], has["ask"] & ~has["bid"]
    first_half = np.append(bid_only[:-1] & ask_only[1:] & (ts_ns[:-1] == ts_ns[1:]), False)
    batch = Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, **columns)
    return cells.accept(batch, wanted=~first_half[: len(cells)])
