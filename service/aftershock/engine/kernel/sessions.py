"""Where a time falls in a trading calendar."""

from aftershock.engine.kernel.records import Record, Table, compiled


class Period(Record):
    """An unbroken stretch of trading. A day with a lunch break has two."""

    open_ns: int
    close_ns: int
    day: int  # the trading date, in days since the epoch
    day_close_ns: int


@compiled
def find_period(periods: Table[Period], first: int, last: int, ts_ns: int) -> int:
    """The row of the period that holds `ts_ns` or, if the market is shut then, the next one."""
    while first < last:
        middle = (first + last) // 2
        if periods[middle].close_ns <= ts_ns:
            first = middle + 1
        else:
            last = middle
    return first
