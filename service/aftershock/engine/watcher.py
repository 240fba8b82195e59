"""The Python side of one symbol: its context and its detectors."""

from typing import Any

import msgspec
import numpy as np

from aftershock.engine.detectors import DETECTORS
from aftershock.engine.detectors.context import Context, Memory, Stream
from aftershock.engine.history.tables import Rows
from aftershock.engine.kernel.calendars import trading_days
from aftershock.engine.kernel.coverage import Coverage
from aftershock.engine.kernel.observations import Bar, Flow, Observation, ThresholdEvent
from aftershock.model.alerts import Alert
from aftershock.model.events import News
from aftershock.model.intensity import Intensity
from aftershock.settings import SymbolSettings


class Watcher:
    def __init__(
        self,
        symbol: str,
        settings: SymbolSettings,
        stream: Stream,
        rows: Rows,
        stored: dict[str, Any],
    ) -> None:
        """`stored` is what `state` gave, or empty. A detector that it lacks starts afresh."""
        self.symbol, self.settings = symbol, settings
        self._memory = msgspec.convert(stored.get("memory", {}), Memory)
        self._context = Context(symbol, settings, self._memory, stream, rows)
        self._detectors = [each(self._context, stored.get(each.kind, {})) for each in DETECTORS]

    def observe(self, seen: Observation | News) -> list[Alert]:
        alerts = self._dispatch(seen)
        for alert in alerts:
            for detector in self._detectors:
                detector.on_alert(alert)
        if alerts or isinstance(seen, Bar):
            self._ask_for_bars()
        return alerts

    def note_coverage(self, coverage: Coverage, at_ns: int) -> list[Alert]:
        if coverage.is_unpriced:
            return self._memory.unpriced.begin(self.symbol, coverage, at_ns)
        return self._memory.unpriced.end("they do again", at_ns)

    def stop(self, how: str, at_ns: int) -> list[Alert]:
        """The last revisions of the alerts that are open."""
        alerts = [alert for detector in self._detectors for alert in detector.on_stop()]
        return alerts + self._memory.unpriced.end(how, at_ns)

    def state(self) -> dict[str, Any]:
        return {"memory": self._memory} | {each.kind.value: each.state for each in self._detectors}

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = {"symbol": self.symbol}
        status["unpriced_reason"] = self._memory.unpriced.reason
        for detector in self._detectors:
            status |= detector.status()
        rates = self._context.exceedances.intensity()
        return status | {"intensity": rates and Intensity(all=rates[0], up=rates[1], down=rates[2])}

    def _dispatch(self, seen: Observation | News) -> list[Alert]:
        context, alerts = self._context, list[Alert]()
        if isinstance(seen, ThresholdEvent):
            context.tape.make_room()
            for detector in self._detectors:
                alerts += detector.on_event(seen)
        elif isinstance(seen, Bar):
            context.exceedances.take_fresh()
            context.cases.forget_finished(seen.ts_ns)
            for detector in self._detectors:
                alerts += detector.on_bar(seen)
        elif isinstance(seen, News):
            alerts += self._read(seen)
        else:
            self._memory.last_day_s = Flow(*seen.flow).seconds
            for detector in self._detectors:
                alerts += detector.on_day_close(seen)
        return alerts

    def _ask_for_bars(self) -> None:
        context = self._context
        steps = [detector.wake_step() for detector in self._detectors]
        context.rows.wake.wake_step = min(context.exceedances.recount(), *steps)
        context.rows.wake.wake_ns = context.cases.first_finishes_ns()

    def _read(self, news: News) -> list[Alert]:
        self._memory.news.add(news)
        (day,) = trading_days(self.settings.calendar, np.array([news.ts_ns])).tolist()
        if day >= 0 and news.story.relevance >= self.settings.news_min_relevance:
            self._memory.news.count(news.story, day)
        return self._memory.cases.add_news(news)
