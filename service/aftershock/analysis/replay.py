"""The live engine and the market-wide analyses over events that are all at hand."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby, islice
from typing import Self

from aftershock.engine.engine import Engine
from aftershock.engine.evidence.findings import Records
from aftershock.engine.kernel.calendars import ending_sentence, known_until
from aftershock.engine.market.incidents.grouping import Grouping
from aftershock.engine.market.market_wide import MarketWide
from aftershock.engine.quiet import final_rows
from aftershock.engine.status import SymbolStatus
from aftershock.model.alerts import Alert, Kind
from aftershock.model.events import Batch, EventType
from aftershock.model.graph import Graph
from aftershock.model.incidents import Incident
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings

_ROWS_PER_STEP = 100_000
_MOST_NAMED = 10


def _known_at(alert: Alert) -> str:
    """When a running service would have known it as it is, as far as its incident goes."""
    return alert.warned_ts or alert.detected_ts


class Replay:
    def __init__(self, settings: Settings, *, keeps_history: bool = False) -> None:
        self.history, self._keeps_history = Records(), keeps_history
        self.engine, self._market = Engine(settings), MarketWide(settings)
        self._settings = settings
        self.events, self.others = 0, Counter[str]()  # all, and those that are not ticks
        self._seq, self._fits, self._fit_error = 0, Counter[str](), ""
        self._unpriced: dict[str, Alert] = {}  # each symbol's first
        self._latest: dict[str, str] = {}  # as JSON, which takes a tenth of the memory

    def run(self, batches: Iterable[Batch]) -> Self:
        for batch in batches:
            while len(batch):
                # The graph's alerts join at fixed counts, so no seq depends on a file's format.
                rows = _ROWS_PER_STEP - self.events % _ROWS_PER_STEP
                step, batch = batch[:rows], batch[rows:]
                self.events += len(step)
                self.others["news"] += int((step.columns.type == EventType.NEWS).sum())
                self.others["adjustments"] += int(step.is_adjustment().sum())
                self._keep(self.engine.process(step))
                if len(step) == rows:
                    self._refit()
        self._keep(self.engine.process(final_rows(self.engine.tables)))
        self._refit()
        return self

    def alerts(self) -> Iterator[Alert]:
        return map(Alert.model_validate_json, self._latest.values())

    def alerts_as_json(self) -> list[str]:
        """The latest revision of each, by seq."""
        return list(self._latest.values())

    def incidents(self) -> list[Incident]:
        """The latest revision of each, in time order. Once it has run."""
        grouping = Grouping(self._settings)
        grouping.set_width(len(self.statuses))
        in_order = sorted(self.alerts(), key=_known_at)
        for _, alerts in groupby(in_order, lambda alert: parse_time(_known_at(alert)) // SECOND):
            grouping.add(alerts)
        clocks = {status.symbol: parse_time(status.ts) for status in self.statuses if status.ts}
        grouping.end_quiet({key: clocks.get(s, 0) for key, s in grouping.open_symbols().items()})
        found = filter(None, map(grouping.take, list(grouping.state.groups)))
        ordered = sorted(found, key=lambda incident: (incident.start_ts, incident.id))
        return [each.model_copy(update={"seq": seq}) for seq, each in enumerate(ordered, 1)]

    @cached_property
    def statuses(self) -> list[SymbolStatus]:
        """Once it has run."""
        return list(self.engine.statuses().values())

    def graph(self) -> Graph:
        return self._market.graph()

    def warnings(self) -> Iterator[str]:
        if count := self._fits["not_converged"]:
            yield f"{count} fits of the contagion graph did not converge"
        if count := self._fits["failed"]:
            yield f"{count} fits of the contagion graph failed: {self._fit_error}"
        for alert in islice(self._unpriced.values(), _MOST_NAMED):
            yield f"from {alert.ts}, {alert.summary}"
        if len(self._unpriced) > _MOST_NAMED:
            yield f"so it was with {len(self._unpriced) - _MOST_NAMED:,} more symbols"
        for calendar in sorted({each.calendar for each in self.statuses}):
            last = known_until(calendar)
            if any(s.calendar == calendar and (s.ts or "")[:10] > str(last) for s in self.statuses):
                yield ending_sentence(calendar, last)
        if cold := [each.symbol for each in self.statuses if not each.sampling_threshold]:
            yield f"too few prices to finish warming up: {', '.join(cold[:_MOST_NAMED])}"

    def _refit(self) -> None:
        records = self.engine.take_records()
        if self._keeps_history:
            self.history.days += records.days
            self.history.minutes.symbols = records.minutes.symbols
            self.history.minutes.rows += records.minutes.rows
        refits = self._market.process(records.findings)
        self._fits += refits.outcomes
        self._fit_error = self._fit_error or refits.cause or ""
        self._keep(refits.alerts)

    def _keep(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            if alert.kind == Kind.DATA_QUALITY:  # like a skipped row, it is told as a warning
                self._unpriced.setdefault(alert.symbol, alert)
                continue
            self._seq += 1
            self._latest.pop(alert.id, None)
            self._latest[alert.id] = alert.model_copy(update={"seq": self._seq}).model_dump_json()
