"""Trailing forms of the cleaning rules in Zhao, Hong and Linton, Internet Appendix A.I.

None may delete a real jump: whatever a rule doubts is believed once it persists.
"""

from typing import NamedTuple

from aftershock.engine.kernel.records import Record, compiled
from aftershock.engine.kernel.threshold import MIN_SAMPLES, Threshold
from aftershock.model.events import EventType, TradeEligibility
from aftershock.model.times import MILLISECOND, SECOND

_WIDEST_IN_SPREADS = 50
# In thresholds. A tiny spread says little of how far a sound trade or quote may stray.
_LEAST_SPREAD = 0.5
_WIDE_PERSISTS_NS = 10 * SECOND
_QUOTE_LIFE_NS = 60 * SECOND
SUSPECT_IN_THRESHOLDS = 2.5
_SAME_DEAL_NS = 20 * MILLISECOND


class Tick(Record):
    """One row of a batch, as compiled code holds it."""

    type: int
    ts_ns: int
    price: float
    size: float
    bid: float
    ask: float
    bid_size: float
    ask_size: float
    eligibility: int
    received_ns: int


class Cleaned(Record):
    """How many ticks each rule has kept from setting the price."""

    late: int
    future_time: int
    outside_session: int
    trade_condition: int
    wide_spread: int
    outside_quotes: int
    bad_print: int
    one_sided: int


class Book(Record):
    """A symbol's latest quote."""

    bid: float  # 0 when there is no quote to trust
    ask: float
    quoted_ns: int
    usual_ns: int  # the last quote of ordinary width
    stray_side: int  # where the last trade fell if outside the quotes: 1 above, -1 below


class BidAsk(NamedTuple):
    """The market as one tick shows it: a quote, or a trade price with no width."""

    ts_ns: int
    bid: float
    ask: float


class Suspect(Record):
    """A price far from the last one, held until the next tick says whether to believe it."""

    pending: bool
    ts_ns: int
    bid: float
    ask: float


@compiled
def mid(bid_ask: BidAsk) -> float:
    return (bid_ask.bid + bid_ask.ask) / 2


@compiled
def is_one_sided(quote: Tick) -> bool:
    return quote.bid == 0 or quote.ask == 0


@compiled
def sets_price(book: Book, tick: Tick, threshold: Threshold, cleaned: Cleaned) -> bool:
    if tick.type == EventType.QUOTE:
        return _accept_quote(book, tick, threshold, cleaned)
    if tick.eligibility != TradeEligibility.SETS_PRICE:
        cleaned.trade_condition += 1
        return False
    return _accept_trade(book, tick, threshold, cleaned)


@compiled
def read_market(book: Book, tick: Tick) -> BidAsk:
    """Quotes set the price while they are good, because their midpoint does not bounce."""
    if book.bid > 0:
        return BidAsk(tick.ts_ns, book.bid, book.ask)
    return BidAsk(tick.ts_ns, tick.price, tick.price)


@compiled
def is_suspect(bid_ask: BidAsk, last_price: float, threshold: Threshold) -> bool:
    return 0 < SUSPECT_IN_THRESHOLDS * threshold.value <= abs(mid(bid_ask) - last_price)


@compiled
def repeats(bid_ask: BidAsk, suspect: BidAsk) -> bool:
    """One deal is often reported in pieces, which are no more evidence than the first."""
    same_trade_price = bid_ask.bid == bid_ask.ask == suspect.bid == suspect.ask
    return same_trade_price and bid_ask.ts_ns - suspect.ts_ns <= _SAME_DEAL_NS


@compiled
def confirms(bid_ask: BidAsk, suspect: BidAsk, last_price: float) -> bool:
    """Is this next price nearer to the suspect than to the price before it?"""
    return abs(mid(bid_ask) - mid(suspect)) < abs(mid(bid_ask) - last_price)


@compiled
def _accept_quote(book: Book, tick: Tick, threshold: Threshold, cleaned: Cleaned) -> bool:
    if is_one_sided(tick):
        book.bid = 0  # there is no midpoint, so trades set the price until both sides are back
        cleaned.one_sided += 1
        return False
    usual = max(threshold.spread, threshold.tick_size.value, _LEAST_SPREAD * threshold.value)
    if threshold.spread_samples < MIN_SAMPLES or tick.ask - tick.bid <= _WIDEST_IN_SPREADS * usual:
        book.usual_ns = tick.ts_ns
    elif tick.ts_ns - book.usual_ns < _WIDE_PERSISTS_NS:
        cleaned.wide_spread += 1
        return False
    book.bid, book.ask = tick.bid, tick.ask
    book.quoted_ns = tick.ts_ns
    book.stray_side = 0
    return True


@compiled
def _accept_trade(book: Book, tick: Tick, threshold: Threshold, cleaned: Cleaned) -> bool:
    if book.bid == 0 or tick.ts_ns - book.quoted_ns > _QUOTE_LIFE_NS:
        book.bid = 0
        return True
    margin = max(book.ask - book.bid, threshold.spread, _LEAST_SPREAD * threshold.value)
    margin += tick.price * 1e-10  # keeps rounding error from deciding for a trade on the edge
    side = int(tick.price > book.ask + margin) - int(tick.price < book.bid - margin)
    repeated = side == book.stray_side
    book.stray_side = side
    if side == 0:
        return True
    if repeated:
        book.bid = 0  # trades keep printing elsewhere, so the quote is what is stale
        return True
    cleaned.outside_quotes += 1
    return False
