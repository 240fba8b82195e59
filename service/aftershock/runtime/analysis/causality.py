"""Lotz's three uses of the sparsity test, on the threshold events of finished files."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, permutations
from typing import Any

import numpy as np

from aftershock import hawkes
from aftershock.engine.event_model import FEWEST_EVENTS, Crossings, EventModel
from aftershock.engine.kernel.output import Move
from aftershock.events import Batch
from aftershock.runtime.analysis.split import observations
from aftershock.settings import SymbolSettings

Row = dict[str, Any]
_UNTESTED: Row = dict.fromkeys(("weight", "statistic", "p_value", "lag_s"))
_NO_VERDICT = (hawkes.NotEnoughEvidenceError, hawkes.NotConvergedError)


def threshold_events(symbol: str, batch: Batch, settings: SymbolSettings) -> list[Move]:
    seen = observations(symbol, batch, settings)
    return [move for move in seen if isinstance(move, Move) and not move.reopening]


def lead_and_lag(moves: Mapping[str, Sequence[Move]], model: EventModel) -> Iterator[Row]:
    """One row for each ordered pair."""
    events, reasons = {}, {}
    for symbol, own in moves.items():
        try:
            events[symbol] = crossings(own, f"threshold events of {symbol}")
        except hawkes.NotEnoughEvidenceError as error:
            reasons[symbol] = str(error)
    try:
        edges = {(e.source, e.target): e for e in model.edges(events)} if events else {}
    except hawkes.NotConvergedError as error:
        edges, reasons = {}, dict.fromkeys(events, f"the fit failed: {error}") | reasons
    for source, target in permutations(moves, 2):
        reason = (
            reasons.get(source) or reasons.get(target) or _apart(events[source], events[target])
        )
        figures = _UNTESTED if reason else edges[source, target].model_dump()
        yield {"source": source, "target": target} | figures | {"reason": reason}


def self_excitement(symbol: str, moves: Sequence[Move], model: EventModel) -> Row:
    """Section 4.1: Poisson, or self-exciting."""
    try:
        prepared = model.prepare([crossings(moves).ts_ns])
        return _row(symbol, hawkes.sparsity_test(*prepared, [(0, 0)], decays=model.decays))
    except _NO_VERDICT as error:
        return {"symbol": symbol} | _UNTESTED | {"reason": str(error)}


def momentum(symbol: str, moves: Sequence[Move], model: EventModel) -> Row:
    """Section 4.2: whether moves, marked by size, set off more of their own sign at all."""
    sizes = np.abs(np.log([move.price_after / move.anchor for move in moves]))
    is_up = np.array([move.price_after > move.anchor for move in moves], bool)
    try:
        times_ns = [
            crossings([*compress(moves, side)], f"{name} moves").ts_ns
            for name, side in (("upward", is_up), ("downward", ~is_up))
        ]
        prepared = model.prepare(times_ns, [sizes[side] / sizes.mean() for side in (is_up, ~is_up)])
        test = hawkes.sparsity_test(*prepared, [(0, 0), (1, 1)], decays=model.decays)
    except _NO_VERDICT as error:
        return {"symbol": symbol, "reversion_weight": None} | _UNTESTED | {"reason": str(error)}
    reversion = float(np.fliplr(test.fit.adjacency).diagonal().mean())
    return _row(symbol, test) | {"reversion_weight": reversion}


def with_significance(rows: Sequence[Row], alpha: float) -> list[Row]:
    """By Bonferroni's correction for the rows tested."""
    tested = sum(row["p_value"] is not None for row in rows)
    return [
        row | {"significant": row["p_value"] is not None and row["p_value"] * tested < alpha}
        for row in rows
    ]


def crossings(moves: Sequence[Move], what: str = "threshold events") -> Crossings:
    if len(moves) < FEWEST_EVENTS:
        raise hawkes.NotEnoughEvidenceError(f"{len(moves)} {what}, and {FEWEST_EVENTS} are needed")
    return Crossings(*np.array([(move.opened_ns, move.silence_ns) for move in moves]).T)


def _apart(first: Crossings, second: Crossings) -> str | None:
    if first.ts_ns.max() < second.ts_ns.min() or second.ts_ns.max() < first.ts_ns.min():
        return str(hawkes.NotEnoughEvidenceError("the two never trade at the same time"))
    return None


def _row(symbol: str, test: hawkes.SparsityTest) -> Row:
    return {
        "symbol": symbol,
        "weight": float(test.fit.adjacency.diagonal().mean()),
        "statistic": test.statistic,
        "p_value": test.p_value,
        "lag_s": round(1 / test.fit.decay, 9),
        "reason": None,
    }
