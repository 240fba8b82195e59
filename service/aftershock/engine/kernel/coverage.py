"""Whether the ticks that arrive for a symbol set its price, judged half a minute at a time."""

from aftershock.engine.kernel.cleaning import Cleaned, Tick
from aftershock.engine.kernel.clock import SymbolClock
from aftershock.engine.kernel.records import Record, compiled, seldom
from aftershock.times import SECOND

MOST_UNPRICED_SHARE = 0.5
_RECOVERED_SHARE = 0.25
# Odd lots and one-sided quotes are most of some sound feeds, so only this much of them is a fault.
_MOST_ROUTINE_SHARE = 0.85
_WINDOW_NS, _WINDOW_TICKS = 30 * SECOND, 6
_WINDOWS_IN_A_ROW = 2
_UNSTEADY_WINDOWS = 6  # a clock that is set back twice within so many cannot be relied on


class Window(Record):
    ticks: int
    opened_ns: int
    received_ns: int


class Counts(Record):
    """Since the symbol was first seen."""

    cleaned: Cleaned
    rejected: int
    extended_hours: int  # of those outside the session
    rewinds: int
    clock_ns: int


class Coverage(Record):
    is_unpriced: bool
    contrary_windows: int  # in a row, that say otherwise
    rejected: int
    last_rejection: int  # its reason's code
    extended_hours: int
    rewound_windows: int  # how many more a second rewind would be too soon in
    unsteady_windows: int  # how many more it counts for
    # Of the window that was judged last.
    ticks: int
    is_stuck: bool
    before: Counts
    after: Counts


@compiled
def ends_window(window: Window, tick: Tick) -> bool:
    """Count a tick. Its own time may be what is wrong, so the time of arrival counts too."""
    window.ticks += 1
    passed_ns = max(abs(tick.ts_ns - window.opened_ns), tick.received_ns - window.received_ns)
    return passed_ns >= _WINDOW_NS and window.ticks >= _WINDOW_TICKS


@seldom
def judge_window(
    coverage: Coverage, window: Window, tick: Tick, cleaned: Cleaned, clock: SymbolClock
) -> bool:
    """True if the symbol has just become unpriced, or priced again."""
    _take_counts(coverage, cleaned, clock)
    before, after = coverage.before, coverage.after
    coverage.ticks = window.ticks - (after.extended_hours - before.extended_hours)
    coverage.is_stuck = after.clock_ns == before.clock_ns
    window.ticks, window.opened_ns, window.received_ns = 0, tick.ts_ns, tick.received_ns
    if coverage.ticks <= 0:
        return False
    is_unpriced = coverage.is_stuck or coverage.unsteady_windows > 0 or _is_mostly_unused(coverage)
    is_contrary = is_unpriced != coverage.is_unpriced
    coverage.contrary_windows = coverage.contrary_windows + 1 if is_contrary else 0
    if coverage.contrary_windows < _WINDOWS_IN_A_ROW:
        return False
    coverage.is_unpriced, coverage.contrary_windows = is_unpriced, 0
    return True


@compiled
def _take_counts(coverage: Coverage, cleaned: Cleaned, clock: SymbolClock) -> None:
    coverage.before = coverage.after
    after = coverage.after
    after.cleaned, after.rejected = cleaned, coverage.rejected
    after.extended_hours = coverage.extended_hours
    after.rewinds, after.clock_ns = clock.rewinds, clock.now_ns
    coverage.rewound_windows = max(coverage.rewound_windows - 1, 0)
    coverage.unsteady_windows = max(coverage.unsteady_windows - 1, 0)
    if after.rewinds > coverage.before.rewinds:
        if coverage.rewound_windows:
            coverage.unsteady_windows = _UNSTEADY_WINDOWS
        coverage.rewound_windows = _UNSTEADY_WINDOWS


@compiled
def _is_mostly_unused(coverage: Coverage) -> bool:
    faulty = _faulty(coverage.after) - _faulty(coverage.before)
    routine = _routine(coverage.after) - _routine(coverage.before)
    share = _RECOVERED_SHARE if coverage.is_unpriced else MOST_UNPRICED_SHARE
    is_faulty = faulty > share * (coverage.ticks - routine)
    return is_faulty or faulty + routine > _MOST_ROUTINE_SHARE * coverage.ticks


@compiled
def _faulty(counts: Counts) -> int:
    cleaned = counts.cleaned
    mistimed = cleaned.late + cleaned.future_time + cleaned.outside_session - counts.extended_hours
    doubted = cleaned.wide_spread + cleaned.outside_quotes + cleaned.bad_print
    return mistimed + doubted + counts.rejected


@compiled
def _routine(counts: Counts) -> int:
    return counts.cleaned.trade_condition + counts.cleaned.one_sided
