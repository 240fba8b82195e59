"""The live graph with default settings, over days of five self-exciting, U-shaped streams."""

from collections.abc import Iterator

import numpy as np

from aftershock import hawkes
from aftershock.engine.evidence.findings import EventTime
from aftershock.engine.market.contagion import Contagion
from aftershock.model.alerts import Alert
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings
from aftershock.simulation.studies.base import Figure, Trials, median, share
from aftershock.simulation.studies.live_jumps import OPEN_NS
from aftershock.simulation.volatility import DAY_S

_SYMBOLS = "ABCDE"


def live_contagion(trials: Trials) -> Iterator[Figure]:
    calm = trials.run(watch_group, 0.0)
    alerted = [any(a.symbol == symbol for a in day) for day in calm for symbol in _SYMBOLS]
    yield share("no edge", "symbol-days with an alert", alerted)
    days, design = trials.run(watch_group, 0.2), "A leads B, with weight 0.2"
    found = [[a for a in day if a.summary.startswith("A leads B")] for day in days]
    yield share(design, "days with exactly one alert of it", [len(day) == 1 for day in found])
    delays = [(parse_time(day[0].detected_ts) - OPEN_NS) / SECOND / 60 for day in found if day]
    yield median(design, "median delay from the open, min", delays)
    others = [len(day) > len(own) for day, own in zip(days, found, strict=True)]
    yield share(design, "days with an alert of another edge", others)


def group_day(weight: float, rng: np.random.Generator, open_ns: int = OPEN_NS) -> list[EventTime]:
    """The true kernel's mean delay, a second, is not one of those fitted."""
    rates = 0.02 * (1 + 4 * np.linspace(-1, 1, DAY_S) ** 2)
    adjacency = 0.3 * np.eye(len(_SYMBOLS))
    adjacency[1, 0] = weight
    sample = hawkes.simulate([rates] * len(_SYMBOLS), adjacency, 1, DAY_S, seed=rng)
    events = [
        EventTime(symbol, open_ns + round(second * SECOND))
        for symbol, times in zip(_SYMBOLS, sample.times, strict=True)
        for second in times.tolist()
    ]
    return sorted(events, key=lambda event: event.ts_ns)


def watch_group(weight: float, rng: np.random.Generator) -> list[Alert]:
    return Contagion(Settings()).process(group_day(weight, rng)).alerts
