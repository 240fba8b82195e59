"""A symbol's own clock.

It follows the symbol's ticks forward. Ticks that are behind it are late, and take it back only if
they persist and there is a reason to think that the clock, and not they, went wrong.
"""

from typing import Annotated, Any

from aftershock.engine.kernel.records import Record, Table, cold, compiled, shared
from aftershock.model.times import LIVE_WITHIN_NS, NEVER, SECOND

_LATE_RUN_TICKS, _LATE_RUN_NS = 3, 5 * SECOND
# Ticks further into the time that a leap skipped are another session's, not the same one's.
_RESUMES_WITHIN_NS = 12 * 3_600 * SECOND
_UNDONE_WITHIN_NS = 60 * SECOND
_ON_TIME_NS = 5 * SECOND  # a clock so near to the wall clock is right
_LEAPS_KEPT = 8
_SAME_LEAP_TICKS = 3


class LateRun(Record):
    """Late ticks that follow one another, with no timely tick between them."""

    ticks: int
    first_ns: int
    last_ns: int
    is_credible: bool


class SymbolClock(Record):
    """How far one symbol's event time has come, and when it next has something due."""

    now_ns: int
    received_ns: int  # when the tick that set it reached the service; 0 if unknown
    ticks: int  # that were not late
    lag_ns: int  # how far the stream's clock was ahead at this symbol's last tick
    due_ns: int  # when something of this symbol's next falls due
    wake_ns: int  # the same, on the stream's clock
    slips: int  # the times that it is known to have gone wrong
    has_slipped_ahead: bool  # then going back is the end of that slip, and not another
    late_ticks: LateRun


class Leap(Record):
    """One large step forward of the clock."""

    from_ns: int
    to_ns: int
    size_ns: int  # with the leaps that followed at once; 0 in an unused row
    ticks: int  # the clock's count at the last of them


class Leaps(Record):
    """The steps forward that may yet prove to have been wrong."""

    rows: Annotated[Table[Leap], _LEAPS_KEPT]


@shared
def is_live(ts_ns: Any, received_ns: Any) -> Any:
    """Of numbers, or of arrays of them."""
    return (received_ns > 0) & (abs(received_ns - ts_ns) <= LIVE_WITHIN_NS)


@compiled
def set_time(clock: SymbolClock, ts_ns: int, received_ns: int) -> None:
    clock.now_ns, clock.received_ns = max(clock.now_ns, ts_ns), received_ns


@cold
def note_leap(clock: SymbolClock, leaps: Leaps, ts_ns: int, received_ns: int) -> None:
    """It replaces the leap that is smallest for its age."""
    was_ahead_ns = max(clock.now_ns - clock.received_ns, 0)
    is_new_message = is_live(ts_ns, received_ns) and received_ns != clock.received_ns
    if is_new_message and ts_ns - received_ns > was_ahead_ns + _LATE_RUN_NS:
        clock.slips += 1  # no pause explains a leap into the future
        clock.has_slipped_ahead = True
    size_ns = ts_ns - clock.now_ns
    weakest, least_weight = 0, NEVER
    for row in range(_LEAPS_KEPT):
        leap = leaps.rows[row]
        age = clock.ticks - leap.ticks
        if age <= _SAME_LEAP_TICKS and size_ns <= 2 * leap.size_ns:
            leap.size_ns, leap.ticks = leap.size_ns + size_ns, clock.ticks
            return
        weight = leap.size_ns // (age + 1)
        if weight < least_weight:
            weakest, least_weight = row, weight
    leap = leaps.rows[weakest]
    leap.from_ns, leap.to_ns, leap.size_ns, leap.ticks = clock.now_ns, ts_ns, size_ns, clock.ticks


@shared
def is_credible(
    clock: SymbolClock, leaps: Leaps, is_warm: bool, ts_ns: int, received_ns: int, is_first: bool
) -> bool:
    """Could this late tick be right, and the clock wrong?

    Only the first of a run can undo a leap, since a day that is sent again passes every time.
    """
    if is_live(ts_ns, received_ns):
        if abs(received_ns - ts_ns) < abs(received_ns - clock.now_ns):
            return True
        if abs(clock.received_ns - clock.now_ns) <= _ON_TIME_NS:
            return False
    elif is_live(clock.now_ns, clock.received_ns):
        return False
    for row in range(_LEAPS_KEPT):
        leap = leaps.rows[row]
        if leap.size_ns and ts_ns > leap.from_ns:
            was_skipped = ts_ns < min(leap.to_ns, leap.from_ns + _RESUMES_WITHIN_NS)
            error_ns = abs(clock.now_ns - leap.size_ns - ts_ns)
            if was_skipped or (is_first and error_ns < min(leap.size_ns // 4, _UNDONE_WITHIN_NS)):
                return True
    return not is_warm  # then there is nothing to lose


@compiled
def extend_run(run: LateRun, ts_ns: int, late_ns: int, gap_ns: int) -> None:
    """Or start another, if this tick is out of step with it."""
    if not (run.ticks and -late_ns <= ts_ns - run.last_ns <= gap_ns):
        run.ticks, run.first_ns, run.last_ns, run.is_credible = 0, ts_ns, ts_ns, False
    run.ticks, run.last_ns = run.ticks + 1, max(run.last_ns, ts_ns)


@compiled
def has_persisted(run: LateRun) -> bool:
    return run.ticks >= _LATE_RUN_TICKS and run.last_ns - run.first_ns >= _LATE_RUN_NS


@compiled
def set_back(clock: SymbolClock, leaps: Leaps, ts_ns: int) -> None:
    clock.now_ns = ts_ns
    clock.slips += not clock.has_slipped_ahead
    clock.has_slipped_ahead = False
    for row in range(_LEAPS_KEPT):
        leap = leaps.rows[row]
        if leap.size_ns and leap.to_ns > ts_ns:  # these ticks may be wrong too, only less so
            leap.to_ns, leap.size_ns = ts_ns, max(ts_ns - leap.from_ns, 0)
