"""The daily jump test, and the summary of each trading day."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from aftershock.alerts import Alert, Kind
from aftershock.days import DaySummary, DayVariation
from aftershock.engine.detectors.base import Detector
from aftershock.engine.kernel.output import Bar, DayClose, Flow, Move
from aftershock.engine.liquidity import liquidity
from aftershock.stats.day_figures import daily_figures, local_figures
from aftershock.stats.durations import ALMOST, Variation
from aftershock.stats.levels import one_sided_critical_value
from aftershock.times import format_day, format_time

_LARGEST_KEPT = 32


class RunningDay(msgspec.Struct):
    number: int = 0
    variation: Variation = msgspec.field(default_factory=Variation)
    largest: list[float] = []  # returns, by falling size
    largest_ns: int = 0
    lead_up: Flow = Flow()  # to the largest
    alerted: bool = False


class DailyJumpDetector(Detector):
    """At the close, alerts if the day's events were too uneven for a steady diffusion.

    Zhao, Hong and Linton, "Jumps versus bursts", equation (26): Z grows with RV - DV^C, which
    takes in bursts as well as jumps. The test is oversized at ordinary levels, by the paper's own
    account, which is why `daily_alpha` is 0.1% by default.
    """

    kind = Kind.DAILY_JUMP
    state_type = RunningDay
    state: RunningDay
    _shown: DayVariation | None = None  # which changes only with a threshold event

    def on_move(self, move: Move) -> tuple[()]:
        day = self._day(move.day)
        size = abs(move.price_after - move.anchor) - move.widening
        if move.reopening or size < ALMOST * move.threshold:
            return ()
        log_size = math.log1p(size / min(move.anchor, move.price_after))
        log_return = math.copysign(log_size, move.price_after - move.anchor)
        day.variation.add(log_return, move.threshold / move.anchor)
        if not day.largest or log_size > abs(day.largest[0]):
            day.largest_ns = move.ts_ns
            day.lead_up = self.context.tape.lead_up(move.opened_ns, move.day, move.flow)
        if len(day.largest) < _LARGEST_KEPT or log_size > abs(day.largest[-1]):
            day.largest = sorted([*day.largest, log_return], key=abs, reverse=True)[:_LARGEST_KEPT]
        return ()

    def on_bar(self, bar: Bar) -> tuple[()]:
        self._day(bar.day)
        return ()

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        day = self._day(close.day)
        summary = DaySummary(
            symbol=self.symbol,
            day=format_day(close.day),
            npdv=close.npdv,
            liquidity=liquidity(day.lead_up, Flow(*close.flow)),
            news=self.context.news.on(close.day),
            **self._figures(day),
        )
        self.context.stream.records.days.append(summary)
        threshold = one_sided_critical_value(self.settings.daily_alpha)
        if summary.statistic and summary.statistic > threshold and not day.alerted:
            day.alerted = True
            evidence = summary.model_dump(exclude={"symbol", "statistic", "p_value"})
            yield self.alert(
                close.ts_ns,
                close.ts_ns,
                statistic=summary.statistic,
                threshold=threshold,
                p_value=summary.p_value,
                summary=_sentence(summary),
                evidence=evidence | {"largest_event_ts": format_time(day.largest_ns)},
            )

    def status(self) -> dict[str, Any]:
        if not self.state.number:
            return {"today": None}
        day = self.state
        if not self._shown or (self._shown.day, self._shown.events) != (
            format_day(day.number),
            day.variation.events,
        ):
            self._shown = DayVariation(day=format_day(day.number), **self._figures(day))
        return {"today": self._shown}

    def _figures(self, day: RunningDay) -> dict[str, Any]:
        local = local_figures(day.variation, np.array(day.largest), self.settings.jump_alpha)
        return daily_figures(day.variation) | local

    def _day(self, number: int) -> RunningDay:
        if number != self.state.number:
            self.state = RunningDay(number)
        return self.state


def _sentence(day: DaySummary) -> str:
    jumps, bursts = day.jv_local or 0, max(day.burst_share or 0, 0)
    return (
        f"{day.symbol} moved unevenly on {day.day}: jumps made {jumps:.0%} of its variance "
        f"and bursts {bursts:.0%}"
    )
