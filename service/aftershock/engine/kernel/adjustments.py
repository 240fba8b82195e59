"""Splits and rolls that have been announced, and wait for the first tick that they apply to."""

from typing import Annotated

from aftershock.engine.kernel.records import Record, Table, shared

MOST_PENDING = 8


class Pending(Record):
    ts_ns: int  # 0 in an unused row
    ratio: float


class Adjustments(Record):
    rows: Annotated[Table[Pending], MOST_PENDING]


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
def take_ratio(pending: Adjustments, now_ns: int) -> float:
    """Of all that apply by now."""
    ratio = 1.0
    for row in range(MOST_PENDING):
        if 0 < pending.rows[row].ts_ns <= now_ns:
            ratio *= pending.rows[row].ratio
            pending.rows[row].ts_ns = 0
    return ratio
