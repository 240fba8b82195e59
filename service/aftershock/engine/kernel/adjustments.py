"""Splits and rolls that have been announced, and wait for the first tick that they apply to."""

import math
from typing import Annotated

from aftershock.engine.kernel.cleaning import BidAsk
from aftershock.engine.kernel.firm_price import FirmPrice, adjust_firm_price
from aftershock.engine.kernel.records import Record, Table, compiled, shared
from aftershock.engine.kernel.threshold import Threshold, rescale
from aftershock.model.times import SECOND

MOST_PENDING = 8
# Prices may show an adjustment ahead of its time, as before an open, but only after a night.
SHOWS_EARLY_NS, SHORTEST_NIGHT_NS = 16 * 3_600 * SECOND, 3_600 * SECOND


class PendingAdjustment(Record):
    """A split or a roll that has not yet been applied."""

    ts_ns: int  # 0 in an unused row
    ratio: float


class Adjustments(Record):
    applied_ns: int  # the time of the last one, in case it is sent again
    rows: Annotated[Table[PendingAdjustment], MOST_PENDING]


def add_adjustment(pending: Adjustments, ts_ns: int, ratio: float) -> bool:
    """One for the same time corrects the earlier one. False if there is no room."""
    rows = [pending.rows[row] for row in range(MOST_PENDING)]
    for wanted_ns in (ts_ns, 0):
        for row in (row for row in rows if row.ts_ns == wanted_ns):
            row.ts_ns, row.ratio = ts_ns, ratio
            return True
    return False


@shared
def first_pending_ns(pending: Adjustments) -> int:
    """0 if there is none."""
    first_ns = 0
    for row in range(MOST_PENDING):
        ts_ns = pending.rows[row].ts_ns
        if ts_ns and not 0 < first_ns < ts_ns:
            first_ns = ts_ns
    return first_ns


@shared
def _ratio_at(pending: Adjustments, ts_ns: int) -> float:
    for row in range(MOST_PENDING):
        if pending.rows[row].ts_ns == ts_ns:
            return pending.rows[row].ratio
    return 1.0


@shared
def explains(ratio: float, found: float) -> bool:
    """Does it account for nearly all of a change of the price by the factor `found`?"""
    return abs(math.log(found / ratio)) < abs(math.log(found)) / 4


@shared
def _take_ratio(pending: Adjustments, now_ns: int) -> float:
    """Of all that apply by now."""
    ratio = 1.0
    for row in range(MOST_PENDING):
        if 0 < pending.rows[row].ts_ns <= now_ns:
            ratio *= pending.rows[row].ratio
            pending.applied_ns = max(pending.applied_ns, pending.rows[row].ts_ns)
            pending.rows[row].ts_ns = 0
    return ratio


@compiled
def apply_adjustments(
    pending: Adjustments, first_ns: int, now_ns: int, firm: FirmPrice, threshold: Threshold
) -> None:
    """The first that is pending, even ahead of its time, and any others that are due by now."""
    ratio = _take_ratio(pending, max(now_ns, first_ns))
    adjust_firm_price(firm, min(now_ns, first_ns), ratio)
    rescale(threshold, ratio)


@compiled
def shows_early(pending: Adjustments, first_ns: int, firm: FirmPrice, bid_ask: BidAsk) -> bool:
    """Does this price show the first that is pending, ahead of its time?"""
    is_near = 0 < first_ns - bid_ask.ts_ns <= SHOWS_EARLY_NS
    if not (is_near and firm.price and bid_ask.ts_ns - firm.seen_ns >= SHORTEST_NIGHT_NS):
        return False
    ratio = _ratio_at(pending, first_ns)
    nearest = min(max(firm.price * ratio, bid_ask.bid), bid_ask.ask)
    is_unmoved = bid_ask.bid <= firm.price <= bid_ask.ask
    return not is_unmoved and explains(ratio, nearest / firm.price)
