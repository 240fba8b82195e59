"""How large and how frequent a symbol's ordinary threshold events are."""

import math

from aftershock.engine.kernel.observations import ThresholdEvent, widening
from aftershock.engine.kernel.records import Record, compiled
from aftershock.model.times import SECOND

_MEMORY = 100
_CLIP = 1.5
_PRIOR_EVENTS, _PRIOR_OVERSHOOT, _PRIOR_DURATION_S = 5, 1.2, 60.0
_RECENT_S = 60
_LONGEST_DURATION_S = 1_800
_FEWEST_EVENTS_A_DAY = 50


class EventScale(Record):
    """Trailing means over about 100 events, clipped so that a jump cannot hide the next one."""

    events: int
    last_ns: int
    overshoot: float  # the paper's ξ₁, the mean of |r| / δ
    square: float  # in price units
    duration_s: float
    recent_squares: float  # a sum that fades over a minute
    day_close_ns: int
    events_today: int


def expected_events(scale: EventScale, event: ThresholdEvent) -> float:
    """N for the day: the events so far, and the rest of the day at the present pace."""
    so_far = scale.events_today if event.day_close_ns == scale.day_close_ns else 0
    to_come = (event.day_close_ns - event.ts_ns) / SECOND / max(scale.duration_s, 0.5)
    return max(so_far + to_come, _FEWEST_EVENTS_A_DAY)


@compiled
def relative_size(scale: EventScale, event: ThresholdEvent) -> float:
    """Over the usual event or, if larger, what diffusion does over the time that this one took."""
    if not scale.events:
        scale.overshoot, scale.duration_s = _PRIOR_OVERSHOOT, _PRIOR_DURATION_S
    if event.reopening:
        return 0.0
    silence_s = event.silence_ns / SECOND
    usual = scale.square / scale.duration_s * silence_s
    recent = _faded(scale, event) / _RECENT_S * (1 + silence_s)
    expected = max(scale.overshoot * event.threshold, math.sqrt(max(usual, recent)))
    return (abs(event.price_after - event.price_before) - widening(event)) / expected


@compiled
def learn_size(scale: EventScale, event: ThresholdEvent, is_jump: bool) -> None:
    usual = scale.overshoot * event.threshold
    size = usual if is_jump else min(abs(event.price_after - event.anchor), _CLIP * usual)
    if scale.events:
        duration_s = min(abs(event.ts_ns - scale.last_ns) / SECOND, _LONGEST_DURATION_S)
        scale.duration_s += (duration_s - scale.duration_s) / min(scale.events + 1, _MEMORY)
    scale.events += 1
    memory = min(scale.events + _PRIOR_EVENTS, _MEMORY)
    scale.overshoot += (size / event.threshold - scale.overshoot) / memory
    scale.square += (size**2 - scale.square) / min(scale.events, _MEMORY)
    scale.recent_squares = _faded(scale, event) + size**2
    scale.events_today = scale.events_today + 1 if event.day_close_ns == scale.day_close_ns else 1
    scale.last_ns, scale.day_close_ns = event.ts_ns, event.day_close_ns


@compiled
def _faded(scale: EventScale, event: ThresholdEvent) -> float:
    return scale.recent_squares * math.exp(-abs(event.ts_ns - scale.last_ns) / SECOND / _RECENT_S)
