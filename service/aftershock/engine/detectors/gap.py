"""Large changes across a halt, a night or a silence."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

from aftershock.engine.detectors.base import Detector
from aftershock.engine.detectors.context import Context
from aftershock.engine.evidence.words import bp, direction, duration_text, rarity, size_text
from aftershock.engine.history.bar_tape import LEAD_UP_NS
from aftershock.engine.history.daily_largest import DailyLargest, note, ordinary
from aftershock.engine.history.ordinary_moves import ordinary_move, traded_on
from aftershock.engine.history.record import History
from aftershock.engine.history.rolling_extrema import LONGEST_WINDOW_NS
from aftershock.engine.history.tape import path_point, tidy
from aftershock.engine.kernel.adjustments import SHORTEST_NIGHT_NS, SHOWS_EARLY_NS, explains
from aftershock.engine.kernel.observations import Bar, DayClose, Step
from aftershock.engine.kernel.records import Record, compiled
from aftershock.model.alerts import Alert, Kind
from aftershock.model.times import DAY, SECOND, format_time

_SPLITS = ((3, 2), *((shares, 1) for shares in (*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100)))
_SPLIT_TOLERANCE = 0.03
_EXPLAINED_WITHIN_NS = DAY
_GROWTH = 1.02  # for which an alert is revised


class GapSums(Record):
    least_score: float
    # Of the last gap. Wide quotes may show it in several steps.
    from_ns: int
    price_before: float
    ordinary: float
    nights: DailyLargest  # of the gaps that are longer than any horizon


class GapState(msgspec.Struct):
    """The last alert, while an adjustment that comes late may still explain it."""

    alert_id: str | None = None
    step: Step | None = None


class GapDetector(Detector):
    """Alerts when the firm price after a silence is far from the one before it.

        score = change / an ordinary day's largest move over as long a time

    Beyond two hours, the symbol's usual overnight gap is used instead, if that is larger.
    """

    kind = Kind.GAP
    title = "Gap"
    explanation = """The price after a halt, a night or a silence was far from the last one before
        it. Quotes that are too wide to show the price count as silence. Two prices must agree on
        the new level, and a split or a roll that was announced is allowed for."""
    sums: GapSums
    state: GapState

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        super().__init__(context, stored)
        self.sums.least_score = context.settings.least_score

    @staticmethod
    @compiled
    def update_step(sums: GapSums, history: History, step: Step) -> bool:
        moves, silence_ns = history.ordinary, abs(step.ts_ns - step.from_ns)
        if not (step.is_gap and moves.sizes[0]):
            return False
        if step.from_ns != sums.from_ns or step.is_broken:
            sums.from_ns, sums.price_before = step.from_ns, step.price_before
        size, sums.ordinary = abs(step.price / sums.price_before - 1), 0.0
        if silence_ns > LONGEST_WINDOW_NS:
            note(sums.nights, step.day, traded_on(moves, step.day), size)
            sums.ordinary = ordinary(sums.nights, ordinary_move(moves, silence_ns))
        sums.ordinary = max(sums.ordinary, ordinary_move(moves, silence_ns))
        return size >= sums.least_score * sums.ordinary

    @staticmethod
    @compiled
    def update_bar(sums: GapSums, history: History, bar: Bar) -> bool:
        note(sums.nights, bar.day, traded_on(history.ordinary, bar.day), 0.0)
        return False

    def on_step(self, step: Step) -> Iterator[Alert]:
        context, sums, state = self.context, self.sums, self.state
        if not (step.is_gap and sums.ordinary):
            return
        step = step._replace(price_before=sums.price_before)
        if (score := abs(_change(step)) / sums.ordinary) < sums.least_score:
            return
        facts, silence_ns = self._facts(step), abs(step.ts_ns - step.from_ns)
        lead = f"{self._lead(step)}: {rarity(score, 'such move', context.ordinary_days)}"
        lead += f"; the ratio is that of a {facts['looks_like']}" if facts["looks_like"] else ""
        lead += f"; that is after an adjustment by {step.ratio:g}" if step.ratio != 1 else ""
        if state.alert_id and state.step and state.step.from_ns == step.from_ns:
            is_lifted = context.pending.lift(
                state.alert_id, score, step.confirmed_ns, context.settings
            )
            if is_lifted or abs(_change(step)) >= _GROWTH * abs(_change(state.step)):
                state.step = step
                yield context.pending.revise(state.alert_id, lead, **facts)
            return
        path = context.tape.path(step.from_ns - LEAD_UP_NS, step.from_ns) * (step.ratio == 1)
        evidence = context.about(step.ts_ns, step.day, silence_ns) | facts
        evidence["path"] = path + facts["path"]
        alert = self.scored_alert(step.ts_ns, step.confirmed_ns, score, lead, evidence)
        self._release()
        state.alert_id, state.step = alert.id, step
        yield context.pending.open(alert, step.ts_ns, silence_ns)

    def on_adjustment(self, ts_ns: int, ratio: float) -> Iterator[Alert]:
        if not ((alert_id := self.state.alert_id) and (step := self.state.step)):
            return
        is_in_time = step.from_ns - _EXPLAINED_WITHIN_NS < ts_ns <= step.ts_ns
        is_night = step.ts_ns - step.from_ns >= SHORTEST_NIGHT_NS
        showed_early = is_night and 0 < ts_ns - step.ts_ns <= SHOWS_EARLY_NS
        found = step.price / step.price_before
        if (is_in_time or showed_early) and explains(ratio, found):
            lead = f"{self._lead(step)}: explained since by an adjustment of {ratio:g}"
            lead += f", which leaves {size_text(found / ratio - 1)}"
            yield self.context.pending.revise(alert_id, lead, adjustment_ratio=ratio)

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        if self.state.step and abs(close.ts_ns - self.state.step.ts_ns) > _EXPLAINED_WITHIN_NS:
            self._release()
        return iter(())

    def _release(self) -> None:
        if self.state.alert_id:
            self.context.pending.release(self.state.alert_id)
        self.state.alert_id = self.state.step = None

    def _facts(self, step: Step) -> dict[str, Any]:
        silence_ns, is_adjusted = abs(step.ts_ns - step.from_ns), step.ratio != 1
        may_be_split = silence_ns >= SHORTEST_NIGHT_NS and not is_adjusted
        return {
            "direction": direction(_change(step)),
            "size_bp": bp(abs(_change(step))),
            "start_ts": format_time(step.from_ns),
            "silence_s": silence_ns / SECOND,
            "price_before": tidy(step.price_before),
            "price_after": tidy(step.price),
            "ordinary_bp": bp(self.sums.ordinary),
            "looks_like": _split_like(step) if may_be_split else None,
            "adjustment_ratio": step.ratio if is_adjusted else None,
            "path": [
                path_point(step.from_ns, step.price_before),
                path_point(step.ts_ns, step.price),
            ],
        }

    def _lead(self, step: Step) -> str:
        change, seconds = _change(step), abs(step.ts_ns - step.from_ns) / SECOND
        text = f"{self.symbol} gapped {direction(change)} {size_text(change)}"
        return f"{text} across {duration_text(seconds)}"


def _change(step: Step) -> float:
    return step.price / step.price_before - 1


def _split_like(step: Step) -> str | None:
    shares = step.price_before / step.price
    named = {new / old: f"{new}-for-{old} split" for new, old in _SPLITS}
    named |= {old / new: f"{old}-for-{new} reverse split" for new, old in _SPLITS}
    nearest = min(named, key=lambda ratio: abs(math.log(shares / ratio)))
    return named[nearest] if abs(shares / nearest - 1) <= _SPLIT_TOLERANCE else None
