"""The loop over the kernel's output, which stops at whatever the detectors must see.

It goes no further until they have, so they find each history as it was at that moment.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from aftershock.engine.history.bar_tape import BarTape, add_bar
from aftershock.engine.history.day_profile import DayProfile, add_to_profile
from aftershock.engine.history.event_scale import EventScale, learn_size, relative_size
from aftershock.engine.history.event_tape import EventTape, add_event
from aftershock.engine.history.returns import Returns, add_return
from aftershock.engine.history.running_day import RunningDay, add_to_day, turn_to
from aftershock.engine.history.variance_clock import VarianceClock, add_variance
from aftershock.engine.history.windows import WINDOWS, Window, measure_windows
from aftershock.engine.kernel.entry_points import SOURCES_DIGEST, entry_point
from aftershock.engine.kernel.observations import BAR, EVENT, Bar, ObservationBuffer, ThresholdEvent
from aftershock.engine.kernel.records import Record, Table, cold, compiled
from aftershock.model.times import SECOND

NOTABLE_SIZE = 2.4  # below the critical value of any valid `jump_alpha`
_MINUTE_NS = 60 * SECOND


class History(Record):
    last_bar_ns: int
    scale: EventScale
    day: RunningDay
    events: EventTape
    returns: Returns
    bars: BarTape
    clock: VarianceClock
    profile: DayProfile
    earlier_day: RunningDay  # in case the clock comes back to it


class Recent(Record):
    """The counts behind the jump intensity."""

    window: int  # steps
    jumps: int
    rises: int


class WakeState(Record):
    """What passes between this loop and a symbol's detectors. Never stored: zeros show all."""

    # From the detectors.
    wake_step: int  # everything is shown from this judged step on
    wake_ns: int  # and every bar from this time on
    lowest_burst_threshold: float
    is_jump: bool  # the move that was shown
    recent: Recent
    # To them.
    relative_size: float  # of the last move
    has_burst_window: bool  # the last bar has one above the lowest threshold
    windows: Annotated[Table[Window], len(WINDOWS)]


class Minute(Record):
    """A symbol, at its first bar of a minute."""

    slot: int
    ts_ns: int
    price: float
    judged_step: int
    recent: Recent


class EventTimeRow(Record):
    """A threshold event, as the market-wide analyses need it."""

    slot: int
    stream_ns: int
    opened_ns: int
    silence_ns: int


class Counts(Record):
    minutes: int
    event_times: int


class Tables(NamedTuple):
    histories: Table[History]  # by slot
    wakes: Table[WakeState]
    minutes: Table[Minute]  # with room for one from each row of the output
    event_times: Table[EventTimeRow]
    counts: Table[Counts]  # one row


@compiled
def _next_to_show(tables: Tables, buffer: ObservationBuffer, start: int) -> int:
    """Returns a row of the output, or -1 at its end. Call it again from that row to go on."""
    for row in range(start, buffer.used[0]):
        entry = buffer.entries[row]
        if not entry.is_taken:
            entry.is_taken = True
            if _take(tables.histories[entry.slot], tables.wakes[entry.slot], buffer, row):
                return row
        if entry.kind == BAR:
            _finish_bar(tables, entry.slot, buffer.bars[row])
        elif entry.kind == EVENT:
            _finish_event(tables, entry.slot, entry.stream_ns, buffer.events[row])
    return -1


@compiled
def _take(history: History, wake: WakeState, buffer: ObservationBuffer, row: int) -> bool:
    """True if the detectors must see it."""
    kind, is_news = buffer.entries[row].kind, True
    day = _day_of(buffer, row)
    if day != history.day.number:
        _enter_day(history, day)
    if kind == BAR:
        is_news = _take_bar(history, wake, buffer.bars[row])
    elif kind == EVENT:
        is_news = _take_event(history, wake, buffer.events[row])
    return is_news or history.returns.judged_step >= wake.wake_step


@compiled
def _day_of(buffer: ObservationBuffer, row: int) -> int:
    kind = buffer.entries[row].kind
    if kind == BAR:
        return int(buffer.bars[row].day)
    return int(buffer.events[row].day if kind == EVENT else buffer.day_closes[row].day)


@cold
def _enter_day(history: History, number: int) -> None:
    if number == history.earlier_day.number:
        history.day = history.earlier_day
        return
    if history.day.events:
        history.earlier_day = history.day
    turn_to(history.day, number)


@compiled
def _take_event(history: History, wake: WakeState, event: ThresholdEvent) -> bool:
    add_to_day(history.day, event, history.bars)
    wake.relative_size, wake.is_jump = relative_size(history.scale, event), False
    return add_event(history.events, event) or wake.relative_size > NOTABLE_SIZE


@compiled
def _take_bar(history: History, wake: WakeState, bar: Bar) -> bool:
    add_bar(history.bars, bar)
    is_news = add_return(history.returns, bar) or bar.after_gap or bar.ts_ns >= wake.wake_ns
    wake.has_burst_window = False
    if bar.threshold:
        steps, variance = add_variance(history.clock, bar)
        add_to_profile(history.profile, bar, steps, variance)
        wake.has_burst_window = variance > 0 and measure_windows(
            wake.windows, history.clock, bar, wake.lowest_burst_threshold
        )
        is_news |= history.clock.restarted or wake.has_burst_window
    return is_news


@compiled
def _finish_event(tables: Tables, slot: int, stream_ns: int, event: ThresholdEvent) -> None:
    learn_size(tables.histories[slot].scale, event, tables.wakes[slot].is_jump)
    if not event.reopening:
        event_time = tables.event_times[tables.counts[0].event_times]
        tables.counts[0].event_times += 1
        event_time.slot, event_time.stream_ns = slot, stream_ns
        event_time.opened_ns, event_time.silence_ns = event.opened_ns, event.silence_ns


@compiled
def _finish_bar(tables: Tables, slot: int, bar: Bar) -> None:
    history = tables.histories[slot]
    if bar.ts_ns // _MINUTE_NS != history.last_bar_ns // _MINUTE_NS:
        minute = tables.minutes[tables.counts[0].minutes]
        tables.counts[0].minutes += 1
        minute.slot, minute.ts_ns, minute.price = slot, bar.ts_ns, bar.price
        minute.judged_step = history.returns.judged_step
        minute.recent = tables.wakes[slot].recent
    history.last_bar_ns = bar.ts_ns


def _entry_point(digest: int) -> Callable[..., int]:
    def next_to_show(tables: Tables, buffer: ObservationBuffer, start: int) -> int:
        return _next_to_show(tables, buffer, start) if digest else 0

    return next_to_show


compile_next_to_show = entry_point(_entry_point(SOURCES_DIGEST))
