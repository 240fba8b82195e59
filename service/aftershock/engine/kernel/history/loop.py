"""The loop over the kernel's output, which stops at whatever the detectors must see.

It goes no further until they have, so they find each history as it was at that moment.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from aftershock.engine.kernel.entry_points import SOURCES_DIGEST, entry_point
from aftershock.engine.kernel.history.bar_tape import BarTape, add_bar
from aftershock.engine.kernel.history.day_profile import DayProfile, add_to_profile
from aftershock.engine.kernel.history.event_scale import EventScale, learn_size, relative_size
from aftershock.engine.kernel.history.move_tape import MoveTape, add_move
from aftershock.engine.kernel.history.returns import Returns, add_return
from aftershock.engine.kernel.history.running_day import RunningDay, add_to_day, turn_to
from aftershock.engine.kernel.history.variance_clock import VarianceClock, add_variance
from aftershock.engine.kernel.history.windows import WINDOWS, Window, measure_windows
from aftershock.engine.kernel.output import BAR, MOVE, Bar, Move, Output
from aftershock.engine.kernel.records import Record, Table, compiled, seldom
from aftershock.times import SECOND

NOTABLE_SIZE = 2.4  # below the critical value of any valid `jump_alpha`
_MINUTE_NS = 60 * SECOND


class History(Record):
    last_bar_ns: int
    scale: EventScale
    day: RunningDay
    moves: MoveTape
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


class Attention(Record):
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


class Crossing(Record):
    """A threshold event, as the market-wide analyses need it."""

    slot: int
    stream_ns: int
    opened_ns: int
    silence_ns: int


class Counts(Record):
    minutes: int
    crossings: int


class Tables(NamedTuple):
    histories: Table[History]  # by slot
    attentions: Table[Attention]
    minutes: Table[Minute]  # with room for one from each row of the output
    crossings: Table[Crossing]
    counts: Table[Counts]  # one row


@compiled
def _next_to_show(tables: Tables, output: Output, start: int) -> int:
    """Returns a row of the output, or -1 at its end. Call it again from that row to go on."""
    for row in range(start, output.used[0]):
        entry = output.entries[row]
        if not entry.is_taken:
            entry.is_taken = True
            if _take(tables.histories[entry.slot], tables.attentions[entry.slot], output, row):
                return row
        if entry.kind == BAR:
            _finish_bar(tables, entry.slot, output.bars[row])
        elif entry.kind == MOVE:
            _finish_move(tables, entry.slot, entry.stream_ns, output.moves[row])
    return -1


@compiled
def _take(history: History, attention: Attention, output: Output, row: int) -> bool:
    """True if the detectors must see it."""
    kind, is_news = output.entries[row].kind, True
    day = _day_of(output, row)
    if day != history.day.number:
        _enter_day(history, day)
    if kind == BAR:
        is_news = _take_bar(history, attention, output.bars[row])
    elif kind == MOVE:
        is_news = _take_move(history, attention, output.moves[row])
    return is_news or history.returns.judged_step >= attention.wake_step


@compiled
def _day_of(output: Output, row: int) -> int:
    kind = output.entries[row].kind
    if kind == BAR:
        return int(output.bars[row].day)
    return int(output.moves[row].day if kind == MOVE else output.day_closes[row].day)


@seldom
def _enter_day(history: History, number: int) -> None:
    if number == history.earlier_day.number:
        history.day = history.earlier_day
        return
    if history.day.events:
        history.earlier_day = history.day
    turn_to(history.day, number)


@compiled
def _take_move(history: History, attention: Attention, move: Move) -> bool:
    add_to_day(history.day, move, history.bars)
    attention.relative_size, attention.is_jump = relative_size(history.scale, move), False
    return add_move(history.moves, move) or attention.relative_size > NOTABLE_SIZE


@compiled
def _take_bar(history: History, attention: Attention, bar: Bar) -> bool:
    add_bar(history.bars, bar)
    is_news = add_return(history.returns, bar) or bar.after_gap or bar.ts_ns >= attention.wake_ns
    attention.has_burst_window = False
    if bar.threshold:
        steps, variance = add_variance(history.clock, bar)
        add_to_profile(history.profile, bar, steps, variance)
        attention.has_burst_window = variance > 0 and measure_windows(
            attention.windows, history.clock, bar, attention.lowest_burst_threshold
        )
        is_news |= history.clock.restarted or attention.has_burst_window
    return is_news


@compiled
def _finish_move(tables: Tables, slot: int, stream_ns: int, move: Move) -> None:
    learn_size(tables.histories[slot].scale, move, tables.attentions[slot].is_jump)
    if not move.reopening:
        crossing = tables.crossings[tables.counts[0].crossings]
        tables.counts[0].crossings += 1
        crossing.slot, crossing.stream_ns = slot, stream_ns
        crossing.opened_ns, crossing.silence_ns = move.opened_ns, move.silence_ns


@compiled
def _finish_bar(tables: Tables, slot: int, bar: Bar) -> None:
    history = tables.histories[slot]
    if bar.ts_ns // _MINUTE_NS != history.last_bar_ns // _MINUTE_NS:
        minute = tables.minutes[tables.counts[0].minutes]
        tables.counts[0].minutes += 1
        minute.slot, minute.ts_ns, minute.price = slot, bar.ts_ns, bar.price
        minute.judged_step = history.returns.judged_step
        minute.recent = tables.attentions[slot].recent
    history.last_bar_ns = bar.ts_ns


def _entry_point(digest: int) -> Callable[..., int]:
    def next_to_show(tables: Tables, output: Output, start: int) -> int:
        return _next_to_show(tables, output, start) if digest else 0

    return next_to_show


compile_next_to_show = entry_point(_entry_point(SOURCES_DIGEST))
