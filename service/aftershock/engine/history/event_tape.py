"""The threshold events of the last two minutes."""

from typing import Annotated, Any, NamedTuple

from aftershock.engine.history.bar_tape import DETAIL_NS
from aftershock.engine.kernel.observations import ThresholdEvent
from aftershock.engine.kernel.records import Record, Ring, Table, compiled

EVENTS_HELD = 16


class PastEvent(NamedTuple):
    """What the tape keeps of a threshold event."""

    ts_ns: int
    opened_ns: int
    settled_ns: int
    price_before: float
    price_after: float
    spread_before: float
    spread_after: float


class EventTape(Record):
    """A ring of recent threshold events. If it fills, which is rare, Python must empty it."""

    added: int
    held: int
    last_ns: int
    events: Annotated[Table[PastEvent], Ring(EVENTS_HELD, "added")]


@compiled
def add_event(tape: EventTape, event: ThresholdEvent) -> bool:
    """True if it is now full."""
    newest: Any = tape.events[tape.added % EVENTS_HELD]
    newest.ts_ns, newest.opened_ns, newest.settled_ns = (
        event.ts_ns,
        event.opened_ns,
        event.settled_ns,
    )
    newest.price_before, newest.price_after = event.price_before, event.price_after
    newest.spread_before, newest.spread_after = event.spread_before, event.spread_after
    tape.added, tape.held, tape.last_ns = tape.added + 1, tape.held + 1, event.ts_ns
    while abs(event.ts_ns - tape.events[(tape.added - tape.held) % EVENTS_HELD].ts_ns) > DETAIL_NS:
        tape.held -= 1
    return tape.held >= EVENTS_HELD
