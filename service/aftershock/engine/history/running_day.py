"""The sums over a day's threshold events, and the largest of them."""

import math
from typing import Annotated

from aftershock.engine.history.bar_tape import BarTape, lead_up
from aftershock.engine.kernel.observations import Flow, ThresholdEvent, no_flow, set_flow, widening
from aftershock.engine.kernel.records import Record, compiled
from aftershock.stats.arrays import Floats
from aftershock.stats.durations import ALMOST

_LARGEST_KEPT = 32


class RunningDay(Record):
    number: int
    alerted: bool
    # The fields of `stats.durations.Variation`.
    events: int
    dv: float
    rv: float
    quarticity: float
    overshoots: float
    squared_overshoots: float
    largest_ns: int
    lead_up: Flow  # to the largest
    largest: Annotated[Floats, _LARGEST_KEPT]  # returns, by falling size, and then zeros


@compiled
def turn_to(day: RunningDay, number: int) -> None:
    day.number, day.alerted, day.events, day.largest_ns = number, False, 0, 0
    day.dv = day.rv = day.quarticity = day.overshoots = day.squared_overshoots = 0.0
    set_flow(day.lead_up, no_flow())
    for rank in range(_LARGEST_KEPT):
        day.largest[rank] = 0


@compiled
def add_to_day(day: RunningDay, event: ThresholdEvent, tape: BarTape) -> None:
    size = abs(event.price_after - event.anchor) - widening(event)
    if event.reopening or size < ALMOST * event.threshold:
        return
    log_size = math.log1p(size / min(event.anchor, event.price_after))
    threshold = event.threshold / event.anchor
    day.events += 1
    day.dv += threshold**2
    day.rv += log_size**2
    day.quarticity += threshold**4.0
    day.overshoots += log_size / threshold
    day.squared_overshoots += (log_size / threshold) ** 2
    if log_size > abs(day.largest[0]):
        day.largest_ns = event.ts_ns
        set_flow(day.lead_up, lead_up(tape, event.opened_ns, event.day, event.flow))
    rank = _LARGEST_KEPT
    while rank and log_size > abs(day.largest[rank - 1]):
        rank -= 1
        day.largest[min(rank + 1, _LARGEST_KEPT - 1)] = day.largest[rank]
    if rank < _LARGEST_KEPT:
        day.largest[rank] = math.copysign(log_size, event.price_after - event.anchor)
