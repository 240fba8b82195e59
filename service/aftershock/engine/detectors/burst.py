"""Volatility bursts, online."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from aftershock.alerts import Alert, Kind
from aftershock.engine.context import reversal
from aftershock.engine.day_profile import DayProfile
from aftershock.engine.detectors.base import Detector
from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.output import Bar, DayClose
from aftershock.engine.movers import Mover
from aftershock.engine.tape import LEAD_UP_NS, tidy
from aftershock.engine.variance_clock import LONGEST_WINDOW, Mark, VarianceClock, rate
from aftershock.stats.levels import critical_value
from aftershock.times import SECOND, format_time

# How much the log variance of a window, in steps, differs from the hour before it on an ordinary
# day, sampling error aside. Without this allowance, every busy minute of a real market is a burst.
_WANDER = {steps: 0.2 * (LONGEST_WINDOW / steps) ** 0.3 for steps in (6, 12, 24, 60, 120)}
_SHORTEST_BASELINE = _CALM_STEPS = 60
_FEWEST_EVENTS = 10  # a window's variance must be worth this many threshold events
_MOST_CONCENTRATED = 0.5  # and must not come from just one or two returns
_SHARE_OF_DAY_RATE = 0.7  # waking from a lull is no burst
_STEPS_PER_LOOK = 20
_FADING_RATIO = 2.0  # an episode ends where variance last came this much faster than expected
_CALM_RATIO = 1.5  # and is known to have ended after five minutes below this
_LONGEST_EPISODE = 3_600 // STEP_S
_DRIFT_FROM = 2.0
_PATH_STEP_NS = 15 * SECOND


class Evidence(NamedTuple):
    statistic: float
    window: int
    expected_rate: float


class Episode(msgspec.Struct):
    alert_id: str
    start_ns: int
    start: Mark
    start_price: float
    expected_rate: float
    detected_step: int
    end_ns: int
    end: Mark
    end_price: float
    furthest_price: float
    path_ns: int
    path: list[dict[str, Any]]


class BurstState(msgspec.Struct):
    clock: VarianceClock = msgspec.field(default_factory=VarianceClock)
    profile: DayProfile = msgspec.field(default_factory=DayProfile)
    episode: Episode | None = None
    calm_from_step: int = 0
    alerts: int = 0


class BurstDetector(Detector):
    """Alerts once for each episode in which variance comes much faster than expected.

    Zhao, Hong and Linton have only a daily proxy for bursts. Here, for windows of 30 s to 10 min,

        Z = log(variance rate / expected rate) / sqrt(sampling variance + wander²)

    The expected rate is that of the hour before, raised for the time of day. The sampling variance
    comes from the returns' own fourth powers, so one jump in a calm window scores little.
    """

    kind = Kind.BURST
    state_type = BurstState
    state: BurstState

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        state = self.state
        if not bar.threshold:
            return
        if state.clock.is_outdated_by(bar):
            if state.episode:
                yield self._end(state.episode)
            state.clock, state.calm_from_step = VarianceClock(), 0
        steps, variance = state.clock.add(bar)
        state.profile.add(bar.day, bar.day_close_ns - bar.ts_ns, steps, variance)
        if state.episode:
            yield from self._follow(state.episode, bar)
        elif variance:
            looks = self.context.day_steps / _STEPS_PER_LOOK
            threshold = critical_value(self.settings.burst_alpha, looks)
            if evidence := max(self._windows_over(threshold, bar), default=None):
                yield self._begin(evidence, threshold, bar)

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        state = self.state
        if state.episode and not self.context.trades_through(close):
            yield self._end(state.episode)

    def status(self) -> dict[str, Any]:
        return {"in_burst": self.state.episode is not None, "bursts": self.state.alerts}

    def _windows_over(self, threshold: float, bar: Bar) -> Iterator[Evidence]:
        clock, event = self.state.clock, (max(bar.threshold, bar.spread) / bar.price) ** 2
        now, hour_start = clock.steps[-1], clock.minutes[0]
        for window, wander in _WANDER.items():
            if now.step - window < max(_SHORTEST_BASELINE, self.state.calm_from_step):
                return
            start = clock.steps[-window - 1]
            variance = now.variance - start.variance
            if variance < _FEWEST_EVENTS * event:
                continue
            prior = event / 16  # keeps an hour without a move from dividing by zero
            before = start.variance - hour_start.variance + prior
            sampling = (now.fourth - start.fourth) / variance**2
            if sampling > _MOST_CONCENTRATED:
                continue
            sampling += (start.fourth - hour_start.fourth + prior**2) / before**2
            needed = math.exp(threshold * (error := math.sqrt(2 / 3 * sampling + wander**2)))
            expected = before / (start.step - hour_start.step)
            if variance / window <= needed * expected:
                continue
            to_close_ns = bar.day_close_ns - bar.ts_ns
            expected = self.state.profile.expected_rate(to_close_ns, window * STEP_NS, expected)
            expected = max(expected, _SHARE_OF_DAY_RATE * rate(clock.hours[0], start))
            if variance / window > needed * expected:
                yield Evidence(math.log(variance / window / expected) / error, window, expected)

    def _begin(self, evidence: Evidence, threshold: float, bar: Bar) -> Alert:
        context, now = self.context, self.state.clock.steps[-1]
        start = self._likeliest_start(evidence)
        start_ns = bar.ts_ns - (now.step - start.step) * STEP_NS
        start_price = (context.tape.bar_at(start_ns) or bar).price
        episode = Episode(
            alert_id="",
            start_ns=start_ns,
            start=start,
            start_price=start_price,
            expected_rate=evidence.expected_rate,
            detected_step=now.step,
            end_ns=bar.ts_ns,
            end=now,
            end_price=bar.price,
            furthest_price=bar.price,
            path_ns=bar.ts_ns,
            path=context.tape.path(start_ns - LEAD_UP_NS, bar.ts_ns),
        )
        facts = _measure(episode) | {"end_ts": None, "alpha": self.settings.burst_alpha}
        facts |= context.before(start_ns, bar.day, context.tape.flow_at(start_ns, bar.day))
        alert = self.alert(
            start_ns,
            bar.ts_ns,
            statistic=evidence.statistic,
            threshold=threshold,
            p_value=None,
            summary=_lead(self.symbol, facts),
            evidence=facts | {"path": list(episode.path)},
        )
        episode.alert_id, self.state.episode = alert.id, episode
        self.state.alerts += 1
        context.stream.movers.add(Mover(self.symbol, start_ns, self.kind, facts["change_bp"]))
        return context.cases.open(alert, start_ns)

    def _likeliest_start(self, evidence: Evidence) -> Mark:
        *earlier, now = self.state.clock.steps[-2 * evidence.window - 1 :]

        def log_likelihood_ratio(start: Mark) -> float:
            ratio = max(rate(start, now) / evidence.expected_rate, 1)
            return (now.step - start.step) * (ratio - 1 - math.log(ratio))

        allowed = (mark for mark in earlier if mark.step >= self.state.calm_from_step)
        return max(allowed, key=log_likelihood_ratio)

    def _follow(self, episode: Episode, bar: Bar) -> Iterator[Alert]:
        steps = self.state.clock.steps
        now = steps[-1]
        if rate(episode.end, now) > _FADING_RATIO * episode.expected_rate:
            episode.end_ns, episode.end, episode.end_price = bar.ts_ns, now, bar.price
        if abs(bar.price - episode.start_price) > abs(episode.furthest_price - episode.start_price):
            episode.furthest_price = bar.price
        if bar.ts_ns - episode.path_ns >= _PATH_STEP_NS:
            episode.path_ns = bar.ts_ns
            episode.path += self.context.tape.path(bar.ts_ns, bar.ts_ns)
        lasted = now.step - episode.detected_step
        calm = rate(steps[-_CALM_STEPS - 1], now) < _CALM_RATIO * episode.expected_rate
        if (calm and lasted >= _CALM_STEPS) or lasted >= _LONGEST_EPISODE:
            yield self._end(episode)

    def _end(self, episode: Episode) -> Alert:
        self.state.episode, self.state.calm_from_step = None, self.state.clock.steps[-1].step
        facts = _measure(episode)
        aftermath = reversal(episode.start_price, episode.furthest_price, self.state.clock.price)
        # A price that only wandered has no move to reverse.
        aftermath["reversed"] &= abs(_drift(episode, episode.furthest_price)) >= _DRIFT_FROM
        movers = self.context.stream.movers
        return self.context.cases.close(
            episode.alert_id,
            _lead(self.symbol, facts),
            path=episode.path,
            moved_with=movers.around(self.kind, self.symbol, episode.start_ns),
            **facts,
            **aftermath,
        )


def _drift(episode: Episode, price: float) -> float:
    """The move from the start to `price`, in standard deviations of the whole episode."""
    variance = episode.end.variance - episode.start.variance
    return math.log(price / episode.start_price) / math.sqrt(variance)


def _measure(episode: Episode) -> dict[str, Any]:
    change = math.log(episode.end_price / episode.start_price)
    drift = _drift(episode, episode.end_price)
    return {
        "start_ts": format_time(episode.start_ns),
        "end_ts": format_time(episode.end_ns),
        "duration_s": (episode.end_ns - episode.start_ns) / SECOND,
        "volatility_ratio": round(
            math.sqrt(rate(episode.start, episode.end) / episode.expected_rate), 2
        ),
        "price_before": tidy(episode.start_price),
        "change_bp": round(1e4 * change, 2),
        "drift": None if abs(drift) < _DRIFT_FROM else "up" if drift > 0 else "down",
        "drift_statistic": round(drift, 2),
    }


def _lead(symbol: str, facts: dict[str, Any]) -> str:
    seconds = facts["duration_s"]
    span = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    verb = "was" if facts["end_ts"] else "has been"
    text = f"{symbol} {verb} {facts['volatility_ratio']:.1f}× as volatile as usual for {span}"
    if facts["drift"]:
        return f"{text}, drifting {facts['drift']} {abs(facts['change_bp']):.0f} bp"
    return f"{text}, with no drift"
