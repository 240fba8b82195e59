"""Event time: each symbol's own clock, and the stream's clock that moves quiet symbols on."""

from aftershock.engine.kernel.records import Record, compiled
from aftershock.times import SECOND

# A symbol this far behind the stream has another idea of the date, not a slow feed.
_REBASE_NS = 3_600 * SECOND
# Late ticks must outnumber the ticks since a leap by this many to undo it.
_REWIND_MAJORITY = 3
_VOUCHED_WITHIN_NS = 300 * SECOND


class SymbolClock(Record):
    now_ns: int
    before_leap_ns: int
    ticks_since_leap: int
    late_run: int
    offset_ns: int  # added to this symbol's times when they push the stream's clock
    lag_ns: int  # how far the stream's clock was ahead at this symbol's last tick
    wake_ns: int  # when, on the stream's clock, something of this symbol's falls due


class StreamClock(Record):
    now_ns: int
    next_wake_ns: int
    last_row_ns: int  # believed or not


@compiled
def set_time(clock: SymbolClock, ts_ns: int, late_ns: int) -> None:
    if ts_ns - clock.now_ns > late_ns:
        clock.before_leap_ns = clock.now_ns
        clock.ticks_since_leap = 0
    clock.ticks_since_leap += 1
    clock.late_run = 0
    clock.now_ns = max(clock.now_ns, ts_ns)


@compiled
def outvotes_leap(clock: SymbolClock, late_ts_ns: int) -> bool:
    """Count a late tick. True once such ticks show that the last leap forward was the mistake."""
    if late_ts_ns < clock.before_leap_ns:
        return False
    clock.late_run += 1
    return clock.late_run >= clock.ticks_since_leap + _REWIND_MAJORITY


@compiled
def push_stream(stream: StreamClock, clock: SymbolClock) -> None:
    """Move the stream's clock with a symbol's. No symbol's date can leave it stuck ahead."""
    if stream.now_ns - clock.now_ns - clock.offset_ns > _REBASE_NS:
        clock.offset_ns = stream.now_ns - clock.now_ns
    stream.now_ns = max(stream.now_ns, clock.now_ns + clock.offset_ns)
    clock.lag_ns = stream.now_ns - clock.now_ns


@compiled
def take_pulse(stream: StreamClock, ts_ns: int) -> None:
    """Keep time with the other streams. The row before must vouch for the date."""
    if abs(ts_ns - stream.last_row_ns) <= _VOUCHED_WITHIN_NS:
        stream.now_ns = max(stream.now_ns, ts_ns)
