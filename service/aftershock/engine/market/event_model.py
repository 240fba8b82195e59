"""The Hawkes model of threshold events that is safe on real markets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aftershock import hawkes
from aftershock.engine.market.knots import baseline_bounds
from aftershock.model.graph import Edge
from aftershock.model.times import SECOND
from aftershock.stats.arrays import Floats, Integers
from aftershock.stats.levels import rounded_p_value

FEWEST_EVENTS = 20


class EventTimes(NamedTuple):
    """One symbol's threshold events."""

    ts_ns: Integers
    silences_ns: Integers  # without a price, before each

    def on_a_schedule(self) -> bool:
        usual_ns = np.median(self.silences_ns)
        return bool(np.mean(np.abs(self.silences_ns - usual_ns) < usual_ns / 4) > 0.5)

    def spread_out(self) -> Integers:
        shares = np.random.default_rng(int(self.ts_ns.sum() % 2**32)).random(len(self.ts_ns))
        return np.asarray(self.ts_ns - (shares * self.silences_ns).astype(np.int64))


@dataclass(frozen=True)
class EventModel:
    """Symbols are busy at the same times of day, and under a flat baseline that fakes an edge.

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
    ) -> tuple[hawkes.Sample, hawkes.Model]:
        pooled_ns, piece_ns = np.sort(np.concatenate(times_ns)), round(self.piece_s * SECOND)
        bounds_ns = baseline_bounds(pooled_ns, piece_ns, self.follows_pace)
        bounds, *times = ((each - bounds_ns[0]) / SECOND for each in (bounds_ns, *times_ns))
        model = hawkes.Model(self.decays[0], baseline="piecewise", knots=bounds)
        return hawkes.Sample(times, bounds[-1], marks), model

    def edges(self, event_times: Mapping[str, EventTimes]) -> list[Edge]:
        """Every ordered pair, each given all the other symbols.

        A feed that ticks on a schedule can move only on its beat, and so seems to follow any feed
        whose beat comes just before. As a target, its events are spread over the pause in which
        each really happened; as a source, they keep the time at which they were known.
        """
        symbols, times_ns = list(event_times), [each.ts_ns for each in event_times.values()]
        targets = {}
        for place, (symbol, each) in enumerate(event_times.items()):
            if each.on_a_schedule():
                targets[len(times_ns)] = symbol
                times_ns.append(each.spread_out())
            else:
                targets[place] = symbol
        structure = np.arange(1, len(times_ns) ** 2 + 1).reshape(len(times_ns), -1)
        structure[:, len(symbols) :] = 0
        structure[[row not in targets for row in range(len(times_ns))]] = 0
        sample, model = self.prepare(times_ns)
        tests = hawkes.edge_tests(sample, replace(model, structure=structure), decays=self.decays)
        return [
            Edge(
                source=symbols[source],
                target=targets[target],
                weight=round(float(test.fit.adjacency[target, source]), 4),
                statistic=round(test.statistic, 3),
                p_value=rounded_p_value(test.p_value),
                lag_s=round(1 / test.fit.decay, 9),
            )
            for (target, source), test in tests.items()
            if symbols[source] != targets[target]
        ]


BETWEEN_SYMBOLS = EventModel(lags_s=(0.2, 2.0, 10.0), piece_s=300.0, follows_pace=True)
# A price needs time to cross δ again, so a symbol's own echo is slower.
WITHIN_A_SYMBOL = EventModel(lags_s=(5.0, 30.0), piece_s=1_800.0)
