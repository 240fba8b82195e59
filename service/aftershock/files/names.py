"""The fields that a table can give, and what people and vendors call their columns."""

import re
from collections.abc import Mapping, Sequence

from aftershock.files.source import NotTicksError
from aftershock.ingest.news import SCORES
from aftershock.model.errors import InputError


def _side(side: str, *others: str) -> dict[str, str]:
    prices = f"{side}_price {side}_px {side}_px_00 {' '.join(others)}"
    sizes = (
        f"{side}_amount {side}_qty {side}_quantity {side}_volume {side}_sz {side}_sz_00 {side}siz"
    )
    best = f"best_{side} best_{side}_price", f"best_{side}_size best_{side}_qty best_{side}siz"
    return {side: f"{side} {prices} {best[0]}", f"{side}_size": f"{side}_size {sizes} {best[1]}"}


# In order of preference.
_USUAL = {
    "type": "type",
    "symbol": "symbol sym ticker s sym_root instrument product_id pair",
    "ts": "ts timestamp datetime time t ts_event dt time_m transaction_time transact_time "
    "trade_time event_time sip_timestamp gmt_time utc_time time_utc timestamp_utc epoch unix "
    "ts_ms ts_us ts_ns timestamp_ms timestamp_us timestamp_ns time_ms",
    "date": "date trade_date day",
    "price": "price p px trade_price",
    "size": "size s q qty quantity volume amount shares trade_size vol",
    **_side("bid"),
    **_side("ask", "ofr", "offer"),
    "conditions": "conditions",
    "tape": "tape",
    **{name: name for name in (*SCORES, "headline", "ratio")},
}
_TAQ = {
    "conditions": "conditions cond tr_scond",
    "correction": "corr tr_corr",
    "suffix": "sym_suffix",
    "feed": "tr_source",
    "venue": "ex",
    "ask_size": _USUAL["ask_size"] + " ofrsiz",
}
_NBBO = {
    f"{side}{size}": f"best_{side}{'siz' * bool(size)}"
    for side in ("bid", "ask")
    for size in ("", "_size")
}
_DATABENTO = {"ts": "ts_event", "action": "action", "flags": "flags", "instrument": "instrument_id"}
_OTHER_TABLES = {
    "issnapshot": "changes to an order book",
    "fundingrate": "a derivative's figures",
    "stattype": "a venue's statistics",
}
FIELDS = (*_USUAL, "venue")


def plain(cell: str) -> str:
    """Without case, punctuation or a unit in brackets."""
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", cell.strip().lower())


def vendor_of(header: Sequence[str]) -> str | None:
    found = set(map(plain, header))
    if {"tsevent", "instrumentid"} <= found:
        return "databento"
    if "siptimestamp" in found:
        return "massive"
    taq_only = {"cond", "corr", "ofr", "bidsiz"} if "ex" in found else set()
    return "taq" if found & {"symroot", "timem", *taq_only} else None


def fields_of(header: Sequence[str], given: Mapping[str, str]) -> list[str | None]:
    """The field that each column gives, if any. `given` has the user's own choices."""
    if unknown := given.keys() - set(FIELDS):
        raise InputError(f"--column {min(unknown)}: no such field; choose from {', '.join(FIELDS)}")
    cells = [*map(plain, header)]
    fields: list[str | None] = [None] * len(header)
    for name, column in given.items():
        exact = [cell.strip() for cell in header]
        if column and (column in exact or plain(column) in cells):
            fields[exact.index(column) if column in exact else cells.index(plain(column))] = name
    # Of two columns with one name, the first counts, unless only the other is without brackets.
    last_wins = sorted(range(len(header)), key=lambda n: (not re.search(r"[(\[]", header[n]), -n))
    for name, spellings in _spellings(header).items():
        free = {cells[index]: index for index in last_wins if not fields[index]}
        match = next((each for each in map(plain, spellings.split()) if each in free), None)
        if match and name not in fields and given.get(name) != "":
            fields[free[match]] = name
    if "ts" not in fields and "date" in fields:
        fields[fields.index("date")] = "ts"
    return fields


def check_header(header: Sequence[str], given: Mapping[str, str]) -> None:
    """Refuse a table that only looks like ticks, or whose columns may not mean what they seem."""
    for mark in set(map(plain, header)) & _OTHER_TABLES.keys():
        raise NotTicksError(f"it holds {_OTHER_TABLES[mark]}, not trades or best quotes")
    fields = dict(zip(header, fields_of(header, given), strict=True))
    for cell, name in fields.items():
        twin = cell.swapcase()
        if len(cell) == 1 and name and name not in given and twin in fields and not fields[twin]:
            raise InputError(
                f"either {cell} or {twin} may be the {name}: give --column {name}=NAME"
            )


def holds_ticks(fields: Sequence[str | None]) -> bool:
    found = set(fields)
    # Many tables of other things have a time and a ratio, so those two are not enough.
    pairs = ({"bid", "ask"}, {"ratio", "type"}, {"ratio", "symbol"})
    has_pair = any(pair <= found for pair in pairs)
    return "ts" in found and bool(has_pair or found & {"price", "headline", *SCORES})


def _spellings(header: Sequence[str]) -> dict[str, str]:
    found, vendor = set(map(plain, header)), vendor_of(header)
    if vendor == "databento":
        return _USUAL | _DATABENTO
    if "localtimestamp" in found:
        return _USUAL | {"exchange": "exchange"}  # Tardis
    if vendor == "taq":
        return _USUAL | _TAQ | (_NBBO | {"venue": ""} if "bestbid" in found else {})
    if any("bid" in cell for cell in found):
        # Beside a quote, a price by another name may be a midpoint or an old trade.
        return _USUAL if "type" in found else _USUAL | {"price": "price p"}
    return _USUAL | {"price": _USUAL["price"] + " last last_price"}
