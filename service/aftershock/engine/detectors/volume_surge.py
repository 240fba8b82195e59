"""Minutes that trade far more than the busiest of an ordinary day."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec

from aftershock.engine.detectors.base import Detector
from aftershock.engine.detectors.context import Context
from aftershock.engine.evidence.words import bp, size_text, times, verb
from aftershock.engine.history.bar_tape import LEAD_UP_NS
from aftershock.engine.history.daily_largest import DailyLargest, note, ordinary
from aftershock.engine.history.ordinary_moves import traded_on
from aftershock.engine.history.record import History
from aftershock.engine.history.tape import path_point
from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.observations import Bar, DayClose
from aftershock.engine.kernel.records import Record, compiled
from aftershock.model.alerts import Alert, Kind
from aftershock.model.times import SECOND, format_time
from aftershock.stats.arrays import Floats

_MINUTE_NS = 60 * SECOND
_STEPS = _MINUTE_NS // STEP_NS
_NOTABLE_SCORE = 1.5
_CALM_NS, _LONGEST_NS = 300 * SECOND, 3_600 * SECOND
# With under two ordinary days, the estimate is a multiple of the busiest minute so far.
_MARGINS = (4.0, 2.0)
_REVIEW_NS = 600 * SECOND
# A first day is a guide only if this share of its steps have traded, unlike those before an open.
_STEADY_SHARE, _FEWEST_TRADED_S = 0.5, 900


class SurgeSums(Record):
    """The running volumes. Volume is counted by value, which a split does not change."""

    least_score: float
    is_open: bool
    day: int
    day_volume: float
    step: int
    minute: float  # the last one's value
    ordinary: float  # 0 until it can be estimated
    # For the estimate. It takes the peak of one review ago, so that a surge cannot hide itself.
    steps_traded: int
    peak: float
    reviewed_peak: float
    reviewed_ns: int
    values: Annotated[Floats, _STEPS]  # by step
    largest: DailyLargest
    # An open surge stays as it is between these times, while a minute trades no more than this.
    calm_from_ns: int
    calm_until_ns: int
    calm_minute: float


@compiled
def _add_bar(sums: SurgeSums, bar: Bar) -> None:
    step = bar.ts_ns // STEP_NS
    volume = bar.flow.volume - sums.day_volume * (bar.day == sums.day)
    for back in range(min(abs(step - sums.step), _STEPS)):
        sums.values[(step - back) % _STEPS] = 0
    # The first bar has no earlier total to take off.
    sums.values[step % _STEPS] += max(volume, 0.0) * bar.price * (sums.day > 0)
    sums.steps_traded += volume > 0
    sums.day, sums.day_volume, sums.step, sums.minute = bar.day, bar.flow.volume, step, 0.0
    for value in sums.values:
        sums.minute += value
    sums.peak = max(sums.peak, sums.minute)


@compiled
def _review(sums: SurgeSums, now_ns: int, traded_s: float) -> None:
    largest = sums.largest
    if largest.days >= len(_MARGINS):
        sums.ordinary = ordinary(largest, math.inf)
    elif largest.days:
        sums.ordinary = _MARGINS[1] * largest.high
    else:
        is_steady = sums.steps_traded * STEP_S >= _STEADY_SHARE * traded_s >= _FEWEST_TRADED_S
        sums.ordinary = _MARGINS[0] * sums.reviewed_peak * is_steady
    sums.reviewed_peak, sums.reviewed_ns = sums.peak, now_ns


class Surge(msgspec.Struct):
    """A spell of heavy trading that is going on."""

    alert_id: str
    start_ns: int
    start_price: float
    ordinary: float
    busy_ns: int  # when it last traded more than an ordinary day's most
    peak: float
    price: float  # at the peak
    path: list[dict[str, Any]]

    @property
    def score(self) -> float:
        return math.sqrt(self.peak / self.ordinary)


class SurgeState(msgspec.Struct):
    surge: Surge | None = None


class VolumeSurgeDetector(Detector):
    """Alerts once for each spell in which a minute's volume is far beyond an ordinary day's most.

        score = sqrt(value traded in the last minute / that of an ordinary day's busiest minute)

    Trading moves a price by about the square root of its volume, so the root is what compares with
    the scores of price moves.
    """

    kind = Kind.VOLUME_SURGE
    title = "Volume surge"
    explanation = """Far more was traded in one minute than in the busiest minute of an ordinary
        day. The score is the square root of that ratio, because that is about how a price responds
        to volume. There is no test but the score."""
    sums: SurgeSums
    state: SurgeState

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        super().__init__(context, stored)
        self.sums.least_score = min(context.settings.least_score, _NOTABLE_SCORE)
        self._set_surge(self.state.surge)

    @staticmethod
    @compiled
    def update_bar(sums: SurgeSums, history: History, bar: Bar) -> bool:
        _add_bar(sums, bar)
        note(sums.largest, bar.day, traded_on(history.ordinary, bar.day), sums.minute)
        if abs(bar.ts_ns - sums.reviewed_ns) >= _REVIEW_NS:
            _review(sums, bar.ts_ns, history.ordinary.traded_s)
        if sums.is_open:
            is_in_time = sums.calm_from_ns < bar.ts_ns < sums.calm_until_ns
            return not (is_in_time and sums.minute <= sums.calm_minute)
        return sums.minute >= sums.least_score**2 * sums.ordinary > 0

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        sums, surge = self.sums, self.state.surge
        if surge and (
            abs(bar.ts_ns - surge.busy_ns) >= _CALM_NS or bar.ts_ns - surge.start_ns >= _LONGEST_NS
        ):
            yield self._end(surge)
        if self.state.surge:
            yield from self._follow(self.state.surge, bar)
        elif sums.minute >= sums.least_score**2 * sums.ordinary > 0:
            yield self._begin(bar)

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        if not self.context.trades_through(close):
            yield from self.on_stop()

    def on_stop(self) -> Iterator[Alert]:
        if self.state.surge:
            yield self._end(self.state.surge)

    def _set_surge(self, surge: Surge | None) -> None:
        self.state.surge, self.sums.is_open = surge, surge is not None
        if surge:
            self._note_calm(surge)

    def _note_calm(self, surge: Surge) -> None:
        sums = self.sums
        sums.calm_from_ns, sums.calm_minute = surge.busy_ns, min(surge.ordinary, surge.peak)
        sums.calm_until_ns = min(surge.busy_ns + _CALM_NS, surge.start_ns + _LONGEST_NS)

    def _begin(self, bar: Bar) -> Alert:
        context, sums, start_ns = self.context, self.sums, bar.ts_ns - _MINUTE_NS
        start_price = context.tape.price_at(start_ns) or bar.first_price
        path = context.tape.path(start_ns - LEAD_UP_NS, bar.ts_ns)
        surge = Surge(
            "", start_ns, start_price, sums.ordinary, bar.ts_ns, sums.minute, bar.price, path
        )
        evidence = context.about(bar.ts_ns, bar.day, _MINUTE_NS) | _facts(surge)
        alert = self.scored_alert(
            bar.ts_ns, bar.ts_ns, surge.score, self._lead(surge), evidence, sums.least_score
        )
        surge.alert_id = alert.id
        self._set_surge(surge)
        return context.pending.open(alert, bar.ts_ns, _MINUTE_NS)

    def _follow(self, surge: Surge, bar: Bar) -> Iterator[Alert]:
        context, minute = self.context, self.sums.minute
        if minute > surge.ordinary:
            surge.busy_ns = bar.ts_ns
            surge.path.append(path_point(bar.ts_ns, bar.price, bar.spread))
        if minute > surge.peak:
            surge.peak, surge.price = minute, bar.price
            if context.pending.lift(surge.alert_id, surge.score, bar.ts_ns, context.settings):
                yield context.pending.revise(surge.alert_id, self._lead(surge), **_facts(surge))
        self._note_calm(surge)

    def _end(self, surge: Surge) -> Alert:
        self._set_surge(None)
        facts = _facts(surge) | {"end_ts": format_time(surge.busy_ns)}
        return self.context.pending.close(surge.alert_id, self._lead(surge), **facts)

    def _lead(self, surge: Surge) -> str:
        change = surge.price / surge.start_price - 1
        text = f"{self.symbol} traded {times(surge.peak / surge.ordinary)} as much in a minute as"
        text += " in an ordinary day's busiest"
        text += " (estimated)" * (self.sums.largest.days < len(_MARGINS))
        return f"{text}, and {verb(change)} {size_text(change)}" if bp(change) else text


def _facts(surge: Surge) -> dict[str, Any]:
    return {
        "start_ts": format_time(surge.start_ns),
        "end_ts": None,
        "volume": float(f"{surge.peak / surge.price:.4g}"),
        "ordinary_volume": float(f"{surge.ordinary / surge.price:.4g}"),
        "change_bp": bp(surge.price / surge.start_price - 1),
        "path": list(surge.path),
    }
