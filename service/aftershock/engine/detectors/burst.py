"""Volatility bursts, online."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from aftershock.engine.detectors.base import AT_ONCE, Detector
from aftershock.engine.detectors.context import SHORTEST_DAY_S, Context, reversal
from aftershock.engine.evidence.movers import Mover
from aftershock.engine.history.bar_tape import LEAD_UP_NS
from aftershock.engine.history.day_profile import expected_rate
from aftershock.engine.history.tape import tidy
from aftershock.engine.history.variance_clock import (
    STEPS_KEPT,
    Mark,
    VarianceClock,
    day_ago,
    mark_at,
    rate,
)
from aftershock.engine.history.windows import WINDOWS
from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.observations import Bar, DayClose
from aftershock.model.alerts import Alert, Kind
from aftershock.model.times import NEVER, SECOND, format_time
from aftershock.stats.levels import critical_value

_CALM_STEPS = 60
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

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        super().__init__(context, stored)
        context.rows.wake.lowest_burst_threshold = self._threshold(SHORTEST_DAY_S / STEP_S)

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        state = self.state
        if not bar.threshold:
            return
        if self._clock.restarted:
            if state.episode:
                yield self._end(state.episode, self._clock.price_before_restart)
            state.calm_from_step = 0
        if state.episode:
            yield from self._follow(state.episode, bar)
        elif self.context.rows.wake.has_burst_window:
            threshold = self._threshold(self.context.day_steps)
            if evidence := max(self._windows_over(threshold, bar), default=None):
                yield self._begin(evidence, threshold, bar)

    def wake_step(self) -> int:
        return AT_ONCE if self.state.episode else NEVER

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        if not self.context.trades_through(close):
            yield from self.on_stop()

    def on_stop(self) -> Iterator[Alert]:
        if self.state.episode:
            yield self._end(self.state.episode, self._clock.price)

    def status(self) -> dict[str, Any]:
        return {"in_burst": self.state.episode is not None, "bursts": self.state.alerts}

    @property
    def _clock(self) -> VarianceClock:
        return self.context.rows.history.clock

    def _mark(self, steps_ago: int = 0) -> Mark:
        return mark_at(self._clock, self._clock.step - steps_ago)

    def _threshold(self, day_steps: float) -> float:
        return critical_value(self.settings.burst_alpha, day_steps / _STEPS_PER_LOOK)

    def _windows_over(self, threshold: float, bar: Bar) -> Iterator[Evidence]:
        rows, to_close_ns = self.context.rows, bar.day_close_ns - bar.ts_ns
        for index, steps in enumerate(WINDOWS):
            window = rows.wake.windows[index]
            if self._clock.step - steps < self.state.calm_from_step:
                return
            needed = math.exp(threshold * window.error)
            if window.rate <= needed * window.hour_before:
                continue
            expected = max(
                expected_rate(
                    rows.history.profile, to_close_ns, steps * STEP_NS, window.hour_before
                ),
                _SHARE_OF_DAY_RATE * rate(day_ago(self._clock), self._mark(steps)),
            )
            if window.rate > needed * expected:
                yield Evidence(math.log(window.rate / expected) / window.error, steps, expected)

    def _begin(self, evidence: Evidence, threshold: float, bar: Bar) -> Alert:
        context, now = self.context, self._mark()
        start = self._likeliest_start(evidence)
        start_ns = bar.ts_ns - (now.step - start.step) * STEP_NS
        start_price = context.tape.price_at(start_ns) or bar.price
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
        now = self._mark()
        reach = min(2 * evidence.window, STEPS_KEPT - 1, now.step - self.state.calm_from_step)

        def log_likelihood_ratio(start: Mark) -> float:
            ratio = max(rate(start, now) / evidence.expected_rate, 1)
            return (now.step - start.step) * (ratio - 1 - math.log(ratio))

        return max(map(self._mark, range(reach, 0, -1)), key=log_likelihood_ratio)

    def _follow(self, episode: Episode, bar: Bar) -> Iterator[Alert]:
        now = self._mark()
        if rate(episode.end, now) > _FADING_RATIO * episode.expected_rate:
            episode.end_ns, episode.end, episode.end_price = bar.ts_ns, now, bar.price
        if abs(bar.price - episode.start_price) > abs(episode.furthest_price - episode.start_price):
            episode.furthest_price = bar.price
        if bar.ts_ns - episode.path_ns >= _PATH_STEP_NS:
            episode.path_ns = bar.ts_ns
            episode.path += self.context.tape.path(bar.ts_ns, bar.ts_ns)
        lasted = now.step - episode.detected_step
        calm = rate(self._mark(_CALM_STEPS), now) < _CALM_RATIO * episode.expected_rate
        if (calm and lasted >= _CALM_STEPS) or lasted >= _LONGEST_EPISODE:
            yield self._end(episode, self._clock.price)

    def _end(self, episode: Episode, price: float) -> Alert:
        self.state.episode, self.state.calm_from_step = None, self._clock.step
        facts = _measure(episode)
        aftermath = reversal(episode.start_price, episode.furthest_price, price)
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
