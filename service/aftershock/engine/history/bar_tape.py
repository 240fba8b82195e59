"""The last two minutes of bars, and an outline of the twelve before them."""

from typing import Annotated

from aftershock.engine.history.rings import latest
from aftershock.engine.kernel.observations import Bar, Flow, as_flow, no_flow
from aftershock.engine.kernel.records import Record, Ring, Table, compiled, shared
from aftershock.model.times import SECOND

LEAD_UP_NS = 60 * SECOND
DETAIL_NS = 130 * SECOND
_DETAIL_BARS = 40  # 27 fill the span, and a clock that was put back repeats some
_OUTLINE_STEP_NS = 30 * SECOND
_OUTLINE_BARS = 24


class TapeBar(Record):
    """What the tape keeps of a bar."""

    ts_ns: int
    day: int
    price: float
    spread: float
    flow: Flow


class BarTape(Record):
    """Two rings of bars: every recent one, and a sample of the older ones."""

    added: int
    detailed: int  # how many of the latest bars are still in detail
    outlined: int
    outlined_ns: int
    detail: Annotated[Table[TapeBar], Ring(_DETAIL_BARS, "added")]
    outline: Annotated[Table[TapeBar], Ring(_OUTLINE_BARS, "outlined")]


def all_bars(tape: BarTape) -> list[TapeBar]:
    return latest(tape.outline, tape.outlined) + latest(tape.detail, tape.added, tape.detailed)


@shared
def bar_back(tape: BarTape, back: int) -> TapeBar:
    """0 is the newest. Compiled code gets a copy."""
    if back < tape.detailed:
        return tape.detail[(tape.added - 1 - back) % _DETAIL_BARS]
    return tape.outline[(tape.outlined - 1 - back + tape.detailed) % _OUTLINE_BARS]


@shared
def bars_since(tape: BarTape, ts_ns: int) -> int:
    """How far back the last bar that ended by then is; -1 if there is none."""
    for back in range(tape.detailed + min(tape.outlined, _OUTLINE_BARS)):
        if bar_back(tape, back).ts_ns <= ts_ns:
            return back
    return -1


@shared
def flow_at(tape: BarTape, ts_ns: int, day: int) -> Flow:
    back = bars_since(tape, ts_ns)
    is_known = back >= 0 and bar_back(tape, back).day == day
    return as_flow(bar_back(tape, back).flow) if is_known else no_flow()


@shared
def lead_up(tape: BarTape, ts_ns: int, day: int, now: Flow) -> Flow:
    """The minute before `ts_ns`, at which the day's totals were `now`."""
    then = flow_at(tape, ts_ns - LEAD_UP_NS, day)
    return Flow(
        now.seconds - then.seconds,
        now.volume - then.volume,
        now.quotes - then.quotes,
        now.spreads - then.spreads,
        now.sized_quotes - then.sized_quotes,
        now.imbalances - then.imbalances,
    )


@compiled
def add_bar(tape: BarTape, bar: Bar) -> None:
    while tape.detailed:
        oldest = tape.detail[(tape.added - tape.detailed) % _DETAIL_BARS]
        # By distance, because a clock that was put back leaves entries from the future.
        if abs(bar.ts_ns - oldest.ts_ns) <= DETAIL_NS and tape.detailed < _DETAIL_BARS:
            break
        tape.detailed -= 1
        if not tape.outlined or abs(oldest.ts_ns - tape.outlined_ns) >= _OUTLINE_STEP_NS:
            tape.outline[tape.outlined % _OUTLINE_BARS] = oldest
            tape.outlined, tape.outlined_ns = tape.outlined + 1, oldest.ts_ns
    newest = tape.detail[tape.added % _DETAIL_BARS]
    newest.ts_ns, newest.day = bar.ts_ns, bar.day
    newest.price, newest.spread, newest.flow = bar.price, bar.spread, bar.flow
    tape.added += 1
    tape.detailed += 1
