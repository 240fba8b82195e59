"""The stream's clock, which moves quiet symbols on.

One symbol moves it only in small steps. A larger step needs a second witness: another symbol, or
the time at which the tick arrived. So one symbol's wrong clock is never the stream's.
"""

from aftershock.engine.kernel.clock import is_live
from aftershock.engine.kernel.records import Record, cold, compiled
from aftershock.model.times import DAY, LIVE_WITHIN_NS, SECOND

_SMALL_STEP_NS = 2 * SECOND
_FAR_NS = LIVE_WITHIN_NS
_UNOPPOSED_NS = 10 * SECOND  # how long two symbols must keep a far-off time, while no others object


class StreamClock(Record):
    """How far event time has come on a whole stream.

    A source is a number that tells one symbol from another.
    """

    now_ns: int
    received_ns: int  # of the tick that last moved it
    source: int  # of the last tick that agreed with it
    next_wake_ns: int
    rewound_ns: int  # in all
    # A time that one symbol is alone in having reached.
    ahead_ns: int
    ahead_source: int
    ahead_since_ns: int  # from when two have been far ahead; 0 if they are not
    # A far earlier time that a symbol has been keeping.
    behind_source: int
    behind_since_ns: int
    # Wall-clock time in which ticks were arriving, by which symbols are retired.
    last_received_ns: int
    active_ns: int


@compiled
def follow(stream: StreamClock, source: int, ts_ns: int, received_ns: int) -> None:
    """Take a time that its own symbol believes."""
    step_ns = ts_ns - stream.now_ns
    if not -_FAR_NS <= step_ns <= _SMALL_STEP_NS:
        _hear_dissent(stream, source, ts_ns, received_ns)
        return
    if step_ns > 0:
        stream.now_ns, stream.received_ns = ts_ns, received_ns
    if source != stream.source:
        stream.source, stream.behind_since_ns = source, 0
    if source == stream.ahead_source:
        stream.ahead_ns = 0
    stream.ahead_since_ns = 0


@compiled
def confirm(stream: StreamClock, source: int, ts_ns: int, received_ns: int) -> bool:
    """Move on as far as this row agrees with another symbol that is ahead. True if it moved."""
    agreed_ns = min(ts_ns, stream.ahead_ns)
    if agreed_ns <= stream.now_ns or source == stream.ahead_source:
        return False
    if agreed_ns - stream.now_ns > _FAR_NS:
        stream.ahead_since_ns = stream.ahead_since_ns or agreed_ns
        if agreed_ns - stream.ahead_since_ns < _UNOPPOSED_NS or keeps_present(stream):
            return False
    _move(stream, agreed_ns, received_ns)
    return True


@compiled
def keeps_present(stream: StreamClock) -> bool:
    return bool(is_live(stream.now_ns, stream.received_ns))


@compiled
def count_arrival(stream: StreamClock, received_ns: int) -> None:
    """An outage counts as a day at most, so that the market is not retired for it."""
    if received_ns > stream.last_received_ns:
        if stream.last_received_ns:
            stream.active_ns += min(received_ns - stream.last_received_ns, DAY)
        stream.last_received_ns = received_ns


@cold
def _hear_dissent(stream: StreamClock, source: int, ts_ns: int, received_ns: int) -> None:
    is_nearer_present = is_live(ts_ns, received_ns) and not is_live(stream.now_ns, received_ns)
    if stream.now_ns == 0 or is_nearer_present:
        _move(stream, ts_ns, received_ns)
    elif ts_ns > stream.now_ns:
        stream.ahead_ns, stream.ahead_source = ts_ns, source
    elif abs(ts_ns - stream.behind_since_ns) > _FAR_NS:
        stream.behind_since_ns, stream.behind_source = ts_ns, source
    elif source != stream.behind_source:
        has_lasted = ts_ns - stream.behind_since_ns >= _UNOPPOSED_NS
        if has_lasted and not keeps_present(stream):
            _move(stream, ts_ns, received_ns)


@compiled
def _move(stream: StreamClock, ts_ns: int, received_ns: int) -> None:
    if ts_ns < stream.now_ns:
        stream.rewound_ns += stream.now_ns - ts_ns
        stream.next_wake_ns = stream.ahead_ns = 0
    stream.now_ns, stream.received_ns = ts_ns, received_ns
    stream.ahead_since_ns = stream.behind_since_ns = 0
