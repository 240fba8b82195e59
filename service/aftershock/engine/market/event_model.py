"""The Hawkes model of threshold events that is safe on real markets."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from aftershock.engine.market.knots import baseline_bounds, median
from aftershock.model.graph import Edge
from aftershock.model.times import SECOND
from aftershock.stats.arrays import Floats, Integers
from aftershock.stats.hawkes.model import Model
from aftershock.stats.hawkes.sample import Sample
from aftershock.stats.hawkes.screening import screen_edges
from aftershock.stats.levels import rounded_p_value

FEWEST_EVENTS = 20


class EventTimes(NamedTuple):
    """One symbol's threshold events."""

    ts_ns: Integers
    silences_ns: Integers  # without a price, before each

    def on_a_schedule(self) -> bool:
        usual_ns = median(self.silences_ns)
        on_the_beat = np.count_nonzero(np.abs(self.silences_ns - usual_ns) < usual_ns / 4)
        return bool(2 * on_the_beat > len(self.silences_ns))

    def spread_out(self) -> Integers:
        shares = np.random.default_rng(int(self.ts_ns.sum() % 2**32)).random(len(self.ts_ns))
        return np.asarray(self.ts_ns - (shares * self.silences_ns).astype(np.int64))


class FitWindow(NamedTuple):
    """The input of one fit: a group's events, and which of its edges are wanted."""

    events: Mapping[str, EventTimes]
    least_statistic: float = -math.inf  # an edge is wanted if it has more
    linked: Collection[tuple[str, str]] = ()  # sources and targets that are wanted anyway
    start: Floats | None = None  # as `Fitted.weights`


class Fitted(NamedTuple):
    """The result of one fit."""

    edges: list[Edge]
    weights: Floats  # by lag, target and source. They are good only as the next fit's start


@dataclass(frozen=True)
class EventModel:
    """The Hawkes model that the contagion graph is fitted with.

    Symbols are busy at the same times of day, and under a flat baseline that fakes an edge.

    So the baseline has a level for each `piece_s`, and the kernels' mean delays are far shorter.
    """

    lags_s: Sequence[float]
    piece_s: float
    follows_pace: bool = False  # so that a burst is baseline, and not excitation

    @property
    def decays(self) -> list[float]:
        return [1 / lag_s for lag_s in self.lags_s]

    def prepare(
        self, times_ns: Sequence[Integers], marks: Sequence[Floats] | None = None
    ) -> tuple[Sample, Model]:
        bounds_ns = self._bounds(np.sort(np.concatenate(times_ns)))
        bounds, *times = ((each - bounds_ns[0]) / SECOND for each in (bounds_ns, *times_ns))
        model = Model(self.decays[0], baseline="piecewise", knots=bounds)
        return Sample(times, bounds[-1], marks), model

    def edges(self, event_times: Mapping[str, EventTimes]) -> list[Edge]:
        """Every ordered pair, each given all the other symbols."""
        return self.fit(FitWindow(event_times)).edges

    def fit(self, window: FitWindow) -> Fitted:
        """The wanted edges, by target and then by source.

        A feed that ticks on a schedule can move only on its beat, and so seems to follow any feed
        whose beat comes just before. As a target, its events are spread over the pause in which
        each really happened; as a source, they keep the time at which they were known.
        """
        symbols, times_ns = list(window.events), [each.ts_ns for each in window.events.values()]
        targets = np.arange(len(symbols))
        for place, each in enumerate(window.events.values()):
            if each.on_a_schedule():
                targets[place] = len(times_ns)
                times_ns.append(each.spread_out())
        floors = np.full((len(symbols), len(symbols)), window.least_statistic)
        for leader, follower in window.linked:
            floors[symbols.index(follower), symbols.index(leader)] = -math.inf
        floors.flat[:: len(symbols) + 1] = math.inf
        start = (
            np.zeros((len(self.lags_s), *floors.shape)) if window.start is None else window.start
        )
        statistics, weights = screen_edges(
            *self._merged(times_ns), self.decays, targets, floors, start
        )
        wanted = zip(*(statistics.max(axis=0) > floors).nonzero(), strict=True)
        edges = [
            self._edge(symbols[s], symbols[t], statistics[:, t, s], weights[:, t, s])
            for t, s in sorted(wanted, key=lambda edge: targets[edge[0]])
        ]
        return Fitted(edges, weights)

    def _edge(self, source: str, target: str, statistics: Floats, weights: Floats) -> Edge:
        """At the clearest of the lags, with Bonferroni's correction for them."""
        statistic = float(statistics[lag := int(statistics.argmax())])
        p_value = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
        return Edge(
            source=source,
            target=target,
            weight=round(float(weights[lag]), 4),
            statistic=round(statistic, 3),
            p_value=rounded_p_value(min(p_value * len(self.lags_s), 1.0)),
            lag_s=round(self.lags_s[lag], 9),
        )

    def _merged(self, times_ns: Sequence[Integers]) -> tuple[Floats, Integers, Floats]:
        """All times in order, whose each is, and the baseline's bounds. Times count from 0."""
        order = (merged_ns := np.concatenate(times_ns)).argsort(kind="stable")
        coordinates = np.arange(len(times_ns)).repeat([*map(len, times_ns)])[order]
        bounds_ns = self._bounds(pooled_ns := merged_ns[order])
        return (pooled_ns - bounds_ns[0]) / SECOND, coordinates, (bounds_ns - bounds_ns[0]) / SECOND

    def _bounds(self, pooled_ns: Integers) -> Integers:
        return baseline_bounds(pooled_ns, round(self.piece_s * SECOND), self.follows_pace)


BETWEEN_SYMBOLS = EventModel(lags_s=(0.2, 2.0, 10.0), piece_s=300.0, follows_pace=True)
# A price needs time to cross δ again, so a symbol's own echo is slower.
WITHIN_A_SYMBOL = EventModel(lags_s=(5.0, 30.0), piece_s=1_800.0)
