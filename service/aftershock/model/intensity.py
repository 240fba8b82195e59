"""A symbol's history by the minute.

Jump intensity counts the grid returns an hour that are too large for their local volatility.
"""

from typing import NamedTuple

from pydantic import BaseModel, Field


class Intensity(BaseModel):
    all: float = Field(description="Jumps an hour, over the short window.")
    up: float
    down: float


class IntensityPoint(NamedTuple):
    symbol: str
    ts_ns: int
    all: float
    up: float
    down: float


class PricePoint(NamedTuple):
    """A minute's first price, its low and its high, and its last price if a gap follows."""

    symbol: str
    ts_ns: int
    price: float
    low: float | None = None
    low_ns: int | None = None
    high: float | None = None
    high_ns: int | None = None
    before_gap: float | None = None
    before_gap_ns: int | None = None
