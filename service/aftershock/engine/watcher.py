"""The Python side of one symbol: its context and its detectors."""

from typing import Any

import msgspec
import numpy as np

from aftershock.alerts import Alert
from aftershock.engine.calendars import trading_days
from aftershock.engine.context import Context, Finding, Memory, Stream, ThresholdEvent
from aftershock.engine.detectors import DETECTORS
from aftershock.engine.kernel.output import Bar, Flow, Move, Observation
from aftershock.engine.tape import tidy
from aftershock.events import News
from aftershock.intensity import PricePoint
from aftershock.settings import SymbolSettings
from aftershock.times import SECOND

_MINUTE_NS = 60 * SECOND


class Watcher:
    def __init__(
        self, symbol: str, settings: SymbolSettings, stream: Stream, stored: dict[str, Any]
    ) -> None:
        """`stored` is what `state` gave, or empty. A detector that it lacks starts afresh."""
        self.symbol, self._settings, self._stream = symbol, settings, stream
        self._memory = msgspec.convert(stored.get("memory", {}), Memory)
        context = Context(symbol, settings, self._memory, stream)
        self._detectors = [each(context, stored.get(each.kind, {})) for each in DETECTORS]

    def observe(self, seen: Observation | News) -> list[Alert]:
        alerts = self._dispatch(seen)
        for alert in alerts:
            for detector in self._detectors:
                detector.on_alert(alert)
        return alerts

    def _dispatch(self, seen: Observation | News) -> list[Alert]:
        if isinstance(seen, Bar):
            bars = self._memory.tape.bars
            if not bars or bars[-1].ts_ns // _MINUTE_NS != seen.ts_ns // _MINUTE_NS:
                self._stream.records.prices.append(
                    PricePoint(self.symbol, seen.ts_ns, tidy(seen.price))
                )
            self._memory.tape.add_bar(seen)
            self._memory.exceedances.add(seen)
            if self._memory.cases.by_id:
                self._memory.cases.forget_finished(seen.ts_ns)
            return [alert for each in self._detectors for alert in each.on_bar(seen)]
        if isinstance(seen, Move):
            self._memory.tape.add_move(seen)
            if not seen.reopening:
                event = ThresholdEvent(self.symbol, seen.opened_ns, seen.silence_ns)
                self._stream.records.findings.append(Finding(self._stream.now_ns, event))
            return [alert for each in self._detectors for alert in each.on_move(seen)]
        if isinstance(seen, News):
            return self._read(seen)
        self._memory.last_day_s = Flow(*seen.flow).seconds
        return [alert for each in self._detectors for alert in each.on_day_close(seen)]

    def state(self) -> dict[str, Any]:
        return {"memory": self._memory} | {each.kind.value: each.state for each in self._detectors}

    def status(self) -> dict[str, Any]:
        status = {"symbol": self.symbol, "calendar": self._settings.calendar}
        for detector in self._detectors:
            status |= detector.status()
        return status

    def _read(self, news: News) -> list[Alert]:
        self._memory.news.add(news)
        (day,) = trading_days(self._settings.calendar, np.array([news.ts_ns])).tolist()
        if day >= 0 and news.story.relevance >= self._settings.news_min_relevance:
            self._memory.news.count(news.story, day)
        return self._memory.cases.add_news(news)
