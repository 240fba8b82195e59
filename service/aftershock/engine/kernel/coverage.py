"""Whether the ticks that arrive for a symbol set its price, judged half a minute at a time.

A symbol is unpriced if most of them go unused, or if its clock is stuck or unsteady
(`steadiness.py`).
"""

from aftershock.engine.kernel.cleaning import Cleaned, Tick
from aftershock.engine.kernel.clock import SymbolClock
from aftershock.engine.kernel.records import Record, cold, compiled
from aftershock.engine.kernel.steadiness import Steadiness, judge_steadiness
from aftershock.model.times import SECOND

MOST_UNPRICED_SHARE = 0.5
_RECOVERED_SHARE = 0.25
# Odd lots and one-sided quotes are most of some sound feeds, so only this much of them is a fault.
_MOST_ROUTINE_SHARE, _RECOVERED_ROUTINE_SHARE, _ROUTINE_MEMORY_TICKS = 0.85, 0.75, 50
_REAL_TIME_NS = 10 * SECOND  # a window that took so long to arrive is no backfill
_WINDOW_NS, _WINDOW_TICKS = 30 * SECOND, 6
_WINDOWS_IN_A_ROW = 2
_LONGEST_STEP_NS, _WRONG_STEP_NS = 60 * SECOND, SECOND


class CoverageWindow(Record):
    """The window of ticks that is being counted."""

    ticks: int
    passed_ns: int  # by the ticks' own times
    last_ns: int
    received_ns: int  # of its first tick
    slips: int  # the clock's, then; another one ends the window


class CoverageCounts(Record):
    """Counts of unused ticks and of the clock's faults, since the symbol was first seen."""

    cleaned: Cleaned
    rejected: int
    extended_hours: int  # of those outside the session
    slips: int
    clock_ns: int


class Coverage(Steadiness):
    """Whether a symbol is unpriced, and the counts behind that verdict."""

    is_unpriced: bool
    contrary_windows: int  # in a row, that say otherwise
    rejected: int
    last_rejection: int  # its reason's code
    extended_hours: int
    arrived_in_session: bool  # the last of those did, and was not live
    routine_share: float  # a running mean, since a thin symbol's windows are too small to show it
    # Of the window that was judged last.
    ticks: int
    is_stuck: bool
    before: CoverageCounts
    after: CoverageCounts


@compiled
def ends_window(window: CoverageWindow, tick: Tick, clock: SymbolClock) -> bool:
    """Count a tick. Its own time may be what is wrong, so the time of arrival counts too."""
    window.ticks += 1
    step_ns, window.last_ns = tick.ts_ns - window.last_ns, tick.ts_ns
    window.passed_ns += step_ns if 0 <= step_ns <= _LONGEST_STEP_NS else _WRONG_STEP_NS
    passed_ns = max(window.passed_ns, tick.received_ns - window.received_ns)
    is_full = passed_ns >= _WINDOW_NS and window.ticks >= _WINDOW_TICKS
    return is_full or clock.slips != window.slips


@cold
def judge_window(
    coverage: Coverage, window: CoverageWindow, tick: Tick, cleaned: Cleaned, clock: SymbolClock
) -> bool:
    """True if the symbol has just become unpriced, or priced again."""
    if coverage.arrived_in_session and tick.received_ns - window.received_ns >= _REAL_TIME_NS:
        coverage.extended_hours = (
            coverage.after.extended_hours
        )  # the market is open: they are wrong
    _take_counts(coverage, cleaned, clock)
    before, after = coverage.before, coverage.after
    coverage.ticks = window.ticks - (after.extended_hours - before.extended_hours)
    coverage.is_stuck = after.clock_ns == before.clock_ns
    window.ticks, window.passed_ns, window.received_ns = 0, 0, tick.received_ns
    window.slips = clock.slips
    if coverage.ticks <= 0 and not coverage.is_stuck:
        return False
    coverage.ticks = max(coverage.ticks, 1)
    is_mistimed = _mistimed(after) - _mistimed(before) > MOST_UNPRICED_SHARE * coverage.ticks
    judge_steadiness(coverage, is_mistimed, after.slips > before.slips, coverage.is_unpriced)
    is_unpriced = _is_mostly_unused(coverage) or coverage.is_stuck or coverage.unsteady_windows > 0
    is_contrary = is_unpriced != coverage.is_unpriced
    coverage.contrary_windows = coverage.contrary_windows + 1 if is_contrary else 0
    is_proven = is_contrary and coverage.unsteady_windows > 0  # which took two windows already
    if coverage.contrary_windows < _WINDOWS_IN_A_ROW and not is_proven:
        return False
    coverage.is_unpriced, coverage.contrary_windows = is_unpriced, 0
    return True


@compiled
def _take_counts(coverage: Coverage, cleaned: Cleaned, clock: SymbolClock) -> None:
    coverage.before = coverage.after
    after = coverage.after
    after.cleaned, after.rejected = cleaned, coverage.rejected
    after.extended_hours = coverage.extended_hours
    after.slips, after.clock_ns = clock.slips, clock.now_ns


@compiled
def _is_mostly_unused(coverage: Coverage) -> bool:
    faulty = _faulty(coverage.after) - _faulty(coverage.before)
    routine = _routine(coverage.after) - _routine(coverage.before)
    weight = min(coverage.ticks / _ROUTINE_MEMORY_TICKS, 1)
    coverage.routine_share += (routine / coverage.ticks - coverage.routine_share) * weight
    most, most_routine = MOST_UNPRICED_SHARE, _MOST_ROUTINE_SHARE
    if coverage.is_unpriced:
        most, most_routine = _RECOVERED_SHARE, _RECOVERED_ROUTINE_SHARE
    return faulty > most * (coverage.ticks - routine) or coverage.routine_share > most_routine


@compiled
def _faulty(counts: CoverageCounts) -> int:
    cleaned = counts.cleaned
    outside = cleaned.outside_session - counts.extended_hours
    doubted = cleaned.wide_spread + cleaned.outside_quotes + cleaned.bad_print
    return _mistimed(counts) + outside + doubted + counts.rejected


@compiled
def _mistimed(counts: CoverageCounts) -> int:
    return counts.cleaned.late + counts.cleaned.future_time


@compiled
def _routine(counts: CoverageCounts) -> int:
    return counts.cleaned.trade_condition + counts.cleaned.one_sided
