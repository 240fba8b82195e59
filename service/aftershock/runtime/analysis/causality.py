"""Lotz's three uses of the sparsity test, on the threshold events of finished files."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from aftershock import hawkes
from aftershock.engine.event_model import FEWEST_EVENTS, EventModel
from aftershock.engine.kernel.output import Move
from aftershock.events import Batch
from aftershock.runtime.analysis.split import observations
from aftershock.settings import SymbolSettings
from aftershock.stats.arrays import Integers

Row = dict[str, Any]
_UNTESTED: Row = dict.fromkeys(("weight", "statistic", "p_value", "lag_s"))
_NO_VERDICT = (hawkes.NotEnoughEvidenceError, hawkes.NotConvergedError)


def threshold_events(symbol: str, batch: Batch, settings: SymbolSettings) -> list[Move]:
    seen = observations(symbol, batch, settings)
    return [move for move in seen if isinstance(move, Move) and not move.reopening]


def lead_and_lag(moves: Mapping[str, Sequence[Move]], model: EventModel) -> Iterator[Row]:
    """One row for each ordered pair."""
    times_ns, reasons = {}, {}
    for symbol, own in moves.items():
        try:
            times_ns[symbol] = _times_ns(own, f"threshold events of {symbol}")
        except hawkes.NotEnoughEvidenceError as error:
            reasons[symbol] = str(error)
    try:
        edges = {(e.source, e.target): e for e in model.edges(times_ns)} if times_ns else {}
    except hawkes.NotConvergedError as error:
        edges, reasons = {}, dict.fromkeys(times_ns, f"the fit failed: {error}") | reasons
    for source, target in permutations(moves, 2):
        reason = reasons.get(source) or reasons.get(target)
        figures = _UNTESTED if reason else edges[source, target].model_dump()
        yield {"source": source, "target": target} | figures | {"reason": reason}


def self_excitement(symbol: str, moves: Sequence[Move], model: EventModel) -> Row:
    """Section 4.1: Poisson, or self-exciting."""
    try:
        prepared = model.prepare([_times_ns(moves, "threshold events")])
        return _row(symbol, hawkes.sparsity_test(*prepared, [(0, 0)], decays=model.decays))
    except _NO_VERDICT as error:
        return {"symbol": symbol} | _UNTESTED | {"reason": str(error)}


def momentum(symbol: str, moves: Sequence[Move], model: EventModel) -> Row:
    """Section 4.2: whether moves, marked by size, set off more of their own sign at all."""
    sizes = np.abs(np.log([move.price_after / move.anchor for move in moves]))
    is_up = np.array([move.price_after > move.anchor for move in moves], bool)
    try:
        times_ns = [
            _times_ns([moves[row] for row in np.flatnonzero(side).tolist()], f"{name} moves")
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


def _times_ns(moves: Sequence[Move], what: str) -> Integers:
    if len(moves) < FEWEST_EVENTS:
        raise hawkes.NotEnoughEvidenceError(f"{len(moves)} {what}, and {FEWEST_EVENTS} are needed")
    return np.array([move.opened_ns for move in moves])


def _row(symbol: str, test: hawkes.SparsityTest) -> Row:
    return {
        "symbol": symbol,
        "weight": float(test.fit.adjacency.diagonal().mean()),
        "statistic": test.statistic,
        "p_value": test.p_value,
        "lag_s": round(1 / test.fit.decay, 9),
        "reason": None,
    }
