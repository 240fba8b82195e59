"""The variance of the last 30 s to 10 min, against that of the hour before."""

import math

from aftershock.engine.history.variance_clock import (
    LONGEST_WINDOW,
    MINUTE,
    MINUTES_KEPT,
    STEPS_KEPT,
    VarianceClock,
)
from aftershock.engine.kernel.observations import Bar
from aftershock.engine.kernel.records import Record, Table, compiled

WINDOWS = (6, 12, 24, 60, LONGEST_WINDOW)  # steps
# How much the log variance of a window differs from the hour before it on an ordinary day,
# sampling error aside. Without this allowance, every busy minute of a real market is a burst.
_WANDERS = tuple(0.2 * (LONGEST_WINDOW / steps) ** 0.3 for steps in WINDOWS)
_SHORTEST_BASELINE = 60
_FEWEST_EVENTS = 10  # a window's variance must be worth this many threshold events
_MOST_CONCENTRATED = 0.5  # and must not come from just one or two returns


class Window(Record):
    rate: float  # of variance, per step; 0 if the window cannot be tested
    hour_before: float
    error: float  # of the log of their ratio


@compiled
def measure_windows(
    windows: Table[Window], clock: VarianceClock, bar: Bar, threshold: float
) -> bool:
    """True if any is more than `threshold` errors above its hour."""
    event = (max(bar.threshold, bar.spread) / bar.price) ** 2
    stands_out = False
    for index, steps in enumerate(WINDOWS):
        window = windows[index]
        window.rate = 0
        if clock.step - steps >= _SHORTEST_BASELINE:
            _measure(window, clock, steps, _WANDERS[index], event)
        if window.rate and window.rate > math.exp(threshold * window.error) * window.hour_before:
            stands_out = True
    return stands_out


@compiled
def _measure(window: Window, clock: VarianceClock, steps: int, wander: float, event: float) -> None:
    start = clock.steps[(clock.step - steps) % STEPS_KEPT]
    variance = clock.now.variance - start.variance
    sampling = (clock.now.fourth - start.fourth) / variance**2
    if variance < _FEWEST_EVENTS * event or sampling > _MOST_CONCENTRATED:
        return
    first_minute = max(clock.step // MINUTE - MINUTES_KEPT + 1, 0)
    first = clock.minutes[first_minute % MINUTES_KEPT]
    prior = event / 16  # keeps an hour without a move from dividing by zero
    before = start.variance - first.variance + prior
    sampling += (start.fourth - first.fourth + prior**2) / before**2
    window.rate = variance / steps
    window.hour_before = before / (clock.step - steps - first_minute * MINUTE)
    window.error = math.sqrt(2 / 3 * sampling + wander**2)
