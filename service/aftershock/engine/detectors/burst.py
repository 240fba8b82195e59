"""Volatility bursts, online."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import msgspec
from pydantic import Field

from aftershock.engine.detectors.base import Detector
from aftershock.engine.detectors.context import SHORTEST_DAY_S, Context, reversal
from aftershock.engine.evidence.movers import Mover, Together
from aftershock.engine.history.bar_tape import LEAD_UP_NS
from aftershock.engine.history.record import History
from aftershock.engine.history.tape import tidy
from aftershock.engine.history.variance_profile import DayProfile, add_to_profile, expected_rate
from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.observations import Bar, DayClose, starts_session
from aftershock.engine.kernel.records import Record, Ring, Table, compiled
from aftershock.engine.kernel.settings import SettingsGroup
from aftershock.model.alerts import Alert, Kind
from aftershock.model.times import SECOND, format_time
from aftershock.stats.levels import critical_value

_CALM_STEPS = 60
_SHARE_OF_DAY_RATE = 0.7  # waking from a lull is no burst
_STEPS_PER_LOOK = 20
_FADING_RATIO = 2.0  # an episode ends where variance last came this much faster than expected
_CALM_RATIO = 1.5  # and is known to have ended after five minutes below this
_LONGEST_EPISODE = 3_600 // STEP_S
_DRIFT_FROM = 2.0
_PATH_STEP_NS = 15 * SECOND
_TOGETHER = Together(120 * SECOND, frozenset({Kind.BURST, Kind.JUMP}))

# Part 1: the variance so far, on the five-second grid, at three resolutions.


LONGEST_WINDOW = 120  # steps
MINUTE, HOUR = 12, 720
STEPS_KEPT, MINUTES_KEPT, HOURS_KEPT = LONGEST_WINDOW + 1, (HOUR + LONGEST_WINDOW) // MINUTE + 1, 25
_OPENED_SPREAD_SHARE = 0.4
_CLIP_IN_THRESHOLDS = 4
# The price is followed with this much slack, which takes out flicker and bounce.
_QUOTE_SLACK_IN_SPREADS, _TRADE_SLACK_IN_THRESHOLDS = 0.17, 0.4


class Moments(Record):
    """Of squared returns, and of their squares."""

    variance: float
    fourth: float


class VarianceClock(Record):
    """Steps count trading time only: a gap takes none."""

    step: int
    now: Moments
    price: float
    last_ns: int
    widest_spread: float  # of the usual spreads, fading over some hours
    restarted: bool  # by the last bar
    price_before_restart: float
    steps: Annotated[Table[Moments], Ring(STEPS_KEPT, "step", every=1)]
    minutes: Annotated[Table[Moments], Ring(MINUTES_KEPT, "step", every=MINUTE)]
    hours: Annotated[Table[Moments], Ring(HOURS_KEPT, "step", every=HOUR)]


class Mark(NamedTuple):
    """The sums up to one step."""

    step: int
    variance: float
    fourth: float


def mark_at(clock: VarianceClock, step: int) -> Mark:
    """One of the last `STEPS_KEPT`."""
    sums = clock.steps[step % STEPS_KEPT]
    return Mark(step, sums.variance, sums.fourth)


def day_ago(clock: VarianceClock) -> Mark:
    hour = max(clock.step // HOUR - HOURS_KEPT + 1, 0)
    sums = clock.hours[hour % HOURS_KEPT]
    return Mark(hour * HOUR, sums.variance, sums.fourth)


def rate(start: Mark, end: Mark) -> float:
    """Variance per step."""
    return (end.variance - start.variance) / (end.step - start.step)


@compiled
def add_variance(clock: VarianceClock, bar: Bar) -> tuple[int, float]:
    """Returns the steps that passed, and the variance that they brought."""
    # After a long gap, or once a thin market opens in earnest, the past is no baseline.
    has_opened = bar.usual_spread < _OPENED_SPREAD_SHARE * clock.widest_spread
    clock.restarted = has_opened or starts_session(bar, clock.last_ns)
    if clock.restarted:
        clock.price_before_restart = clock.price
        clock.step = 0
        clock.price = clock.widest_spread = clock.now.variance = clock.now.fourth = 0.0
        _mark(clock)
    elapsed = max((bar.ts_ns - clock.last_ns) // STEP_NS, 1)
    if bar.after_gap or not clock.price:
        clock.price, elapsed = bar.price, 1
    followed = _follow(clock.price, bar)
    clip = _CLIP_IN_THRESHOLDS * bar.threshold * math.sqrt(max(elapsed / 4, 1))
    square = (min(abs(followed - clock.price), clip) / bar.price) ** 2
    clock.price, clock.last_ns = followed, bar.ts_ns
    clock.widest_spread = max(bar.usual_spread, clock.widest_spread * (1 - 0.5 / HOUR))
    for _ in range(elapsed - 1):
        clock.step += 1
        _mark(clock)
    clock.step += 1
    clock.now.variance += square
    clock.now.fourth += square**2
    _mark(clock)
    return elapsed, square


@compiled
def _follow(price: float, bar: Bar) -> float:
    slack = _QUOTE_SLACK_IN_SPREADS * bar.usual_spread or _TRADE_SLACK_IN_THRESHOLDS * bar.threshold
    if bar.spread > 2 * bar.usual_spread:
        slack = max(slack, (bar.spread - bar.usual_spread) / 2)
    return min(max(price, bar.price - slack), bar.price + slack)


@compiled
def _mark(clock: VarianceClock) -> None:
    clock.steps[clock.step % STEPS_KEPT] = clock.now
    if clock.step % MINUTE == 0:
        clock.minutes[clock.step // MINUTE % MINUTES_KEPT] = clock.now
    if clock.step % HOUR == 0:
        clock.hours[clock.step // HOUR % HOURS_KEPT] = clock.now


# Part 2: the variance of the last 30 s to 10 min, against that of the hour before.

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
            _measure_window(window, clock, steps, _WANDERS[index], event)
        if window.rate and window.rate > math.exp(threshold * window.error) * window.hour_before:
            stands_out = True
    return stands_out


@compiled
def _measure_window(
    window: Window, clock: VarianceClock, steps: int, wander: float, event: float
) -> None:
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


# Part 3: the test, and the episode that follows it.


class BurstSettings(SettingsGroup):
    burst_alpha: float = Field(0.05, ge=1e-12, le=0.5)


class BurstSums(Record):
    lowest_threshold: float  # that the statistic can have to pass
    stands_out: bool  # one of the last bar's windows is above it
    in_episode: bool
    windows: Annotated[Table[Window], len(WINDOWS)]
    clock: VarianceClock
    profile: DayProfile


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
    title = "Burst"
    explanation = """The price moved much faster than it had lately, in many small steps and not in
        one. The statistic compares the variance of a recent window with what was expected at that
        time of day. It looks at many overlapping windows, so it has a bound on false alarms but no
        p-value."""
    together = _TOGETHER
    settings: BurstSettings
    sums: BurstSums
    state: BurstState

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        super().__init__(context, stored)
        self.sums.lowest_threshold = self._threshold(SHORTEST_DAY_S / STEP_S)
        self._set_episode(self.state.episode)

    @staticmethod
    @compiled
    def update_bar(sums: BurstSums, history: History, bar: Bar) -> bool:
        if not bar.threshold:
            return False
        steps, variance = add_variance(sums.clock, bar)
        add_to_profile(sums.profile, bar, steps, variance)
        sums.stands_out = variance > 0 and measure_windows(
            sums.windows, sums.clock, bar, sums.lowest_threshold
        )
        return sums.stands_out or sums.in_episode or sums.clock.restarted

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
        elif self.sums.stands_out:
            threshold = self._threshold(self.context.day_steps)
            if evidence := max(self._windows_over(threshold, bar), default=None):
                yield self._begin(evidence, threshold, bar)

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        if not self.context.trades_through(close):
            yield from self.on_stop()

    def on_stop(self) -> Iterator[Alert]:
        if self.state.episode:
            yield self._end(self.state.episode, self._clock.price)

    def status(self, sums: BurstSums) -> dict[str, Any]:
        return {"in_burst": self.state.episode is not None, "bursts": self.state.alerts}

    @property
    def _clock(self) -> VarianceClock:
        return self.sums.clock

    def _set_episode(self, episode: Episode | None) -> None:
        self.state.episode, self.sums.in_episode = episode, episode is not None

    def _mark(self, steps_ago: int = 0) -> Mark:
        return mark_at(self._clock, self._clock.step - steps_ago)

    def _threshold(self, day_steps: float) -> float:
        return critical_value(self.settings.burst_alpha, day_steps / _STEPS_PER_LOOK)

    def _windows_over(self, threshold: float, bar: Bar) -> Iterator[Evidence]:
        sums, to_close_ns = self.sums, bar.day_close_ns - bar.ts_ns
        calendar = self.context.settings.calendar
        for index, steps in enumerate(WINDOWS):
            window = sums.windows[index]
            if self._clock.step - steps < self.state.calm_from_step:
                return
            needed = math.exp(threshold * window.error)
            if window.rate <= needed * window.hour_before:
                continue
            expected = max(
                expected_rate(
                    sums.profile, calendar, to_close_ns, steps * STEP_NS, window.hour_before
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
        episode.alert_id = alert.id
        self._set_episode(episode)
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
        self._set_episode(None)
        self.state.calm_from_step = self._clock.step
        facts = _measure(episode)
        aftermath = reversal(episode.start_price, episode.furthest_price, price)
        # A price that only wandered has no move to reverse.
        aftermath["reversed"] &= abs(_drift(episode, episode.furthest_price)) >= _DRIFT_FROM
        movers = self.context.stream.movers
        return self.context.cases.close(
            episode.alert_id,
            _lead(self.symbol, facts),
            path=episode.path,
            moved_with=movers.around(_TOGETHER, self.symbol, episode.start_ns),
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
