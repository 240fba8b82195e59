"""A symbol's live state, as people see it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from aftershock.alerts import Timestamp
from aftershock.days import DayVariation
from aftershock.engine.tape import tidy
from aftershock.intensity import Intensity
from aftershock.times import format_time


class SymbolStatus(BaseModel):
    symbol: str
    status: Literal["warming up", "watching"] = Field(description="No alerts while warming up.")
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
    threshold_events: int
    jumps: int
    bursts: int
    in_burst: bool
    intensity: Intensity | None = Field(description="Null until it can be measured.")
    today: DayVariation | None = Field(description="The running figures of the latest day.")


def kernel_status(state: dict[str, Any]) -> dict[str, Any]:
    """The fields that come from a symbol's dumped kernel state."""
    threshold, sampler, book, held = (state[k] for k in ("threshold", "sampler", "book", "held"))
    now_ns, price = state["clock"]["now_ns"], (sampler["bid"] + sampler["ask"]) / 2
    if now_ns == 0:  # a first tick is held until the second, but is all there is to show
        now_ns = held["ts_ns"]
        price = held["price"] if held["price"] > 0 else (held["bid"] + held["ask"]) / 2
    return {
        "status": "watching" if threshold["value"] else "warming up",
        "ts": format_time(now_ns) if now_ns else None,
        "price": tidy(price) or None,
        "bid": book["bid"] or None,
        "ask": book["ask"] if book["bid"] else None,
        "tick_size": threshold["tick_size"]["value"] or None,
        "usual_spread": float(f"{threshold['spread']:.4g}") or None,
        "sampling_threshold": tidy(threshold["value"]) or None,
        "trades": state["trades"],
        "quotes": state["quotes"],
        "cleaned": state["cleaned"],
    }
