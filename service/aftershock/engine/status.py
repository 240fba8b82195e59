"""A symbol's live state, as people see it."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from aftershock.engine.evidence.words import bp
from aftershock.engine.history.ordinary_moves import OrdinaryMoves, horizon_of
from aftershock.engine.history.record import History
from aftershock.engine.history.tape import tidy
from aftershock.engine.kernel.symbol import KernelState
from aftershock.engine.kernel.tables import counts_by_rule
from aftershock.model.alerts import Timestamp
from aftershock.model.days import DayVariation, OrdinaryDay
from aftershock.model.events import EventType
from aftershock.model.intensity import Intensity
from aftershock.model.times import SECOND, format_time

_SHOWN_HORIZONS = {
    name: horizon_of(seconds * SECOND)
    for name, seconds in (("second_bp", 1), ("minute_bp", 60), ("hour_bp", 3_600))
}


class SymbolStatus(BaseModel):
    """A detector may add fields of its own to these."""

    model_config = ConfigDict(extra="allow", json_schema_serialization_defaults_required=True)

    symbol: str
    status: Literal["warming up", "watching", "out of session", "unpriced"] = Field(
        description="Only a symbol that is `watching` can be relied on to raise alerts."
    )
    unpriced_reason: str | None = Field(None, description="Why its ticks mostly set no price.")
    calendar: str
    ts: Timestamp | None = Field(description="Event time of the last tick that was believed.")
    price: float | None = Field(description="The midpoint or, without quotes, the last trade.")
    bid: float | None
    ask: float | None
    tick_size: float | None
    usual_spread: float | None
    sampling_threshold: float | None = Field(description="δ, in price units.")
    trades: int
    quotes: int
    cleaned: dict[str, int] = Field(description="Ticks that each rule kept from setting the price.")
    threshold_events: int = 0
    jumps: int = 0
    bursts: int = 0
    in_burst: bool = False
    intensity: Intensity | None = Field(description="Null until it can be measured.")
    ordinary: OrdinaryDay | None = Field(None, description="Null while it is warming up.")
    today: DayVariation | None = Field(None, description="The running figures of the latest day.")


def status_of(state: KernelState, history: History, watched: dict[str, Any]) -> SymbolStatus:
    """`watched` has the fields that come from the symbol's watcher."""
    return SymbolStatus(
        **watched, ordinary=_ordinary_day(history.ordinary), **_kernel_status(state)
    )


def _ordinary_day(moves: OrdinaryMoves) -> OrdinaryDay | None:
    if not moves.sizes[0]:
        return None
    sizes = {name: bp(moves.sizes[horizon]) for name, horizon in _SHOWN_HORIZONS.items()}
    return OrdinaryDay(days=moves.largest[0].days, **sizes)


def _kernel_status(state: KernelState) -> dict[str, Any]:
    threshold, sampler, book, held = state.threshold, state.sampler, state.book, state.held
    now_ns, price, cleaned = state.clock.now_ns, (sampler.bid + sampler.ask) / 2, state.cleaned
    if now_ns == 0:  # a first tick is held until the second, but is all there is to show
        now_ns, mid = held.ts_ns, (held.bid + held.ask) / 2 if held.bid and held.ask else 0
        price = held.price if held.type == EventType.TRADE else mid
    return {
        "status": _condition(state),
        "ts": format_time(now_ns) if now_ns else None,
        "price": tidy(price) or None,
        "bid": book.bid or None,
        "ask": book.ask if book.bid else None,
        "tick_size": threshold.tick_size.value or None,
        "usual_spread": float(f"{threshold.spread:.4g}") or None,
        "sampling_threshold": tidy(threshold.value) or None,
        "trades": state.trades,
        "quotes": state.quotes,
        "cleaned": counts_by_rule(cleaned),
    }


def _condition(state: KernelState) -> str:
    if state.coverage.is_unpriced:
        return "unpriced"
    if (
        state.clock.now_ns
        and not state.period.open_ns <= state.clock.now_ns < state.period.close_ns
    ):
        return "out of session"
    return "watching" if state.threshold.value else "warming up"
