"""The live contagion graph: refits on a schedule of event time, and alerts on new edges."""

import heapq
import math
import struct
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import msgspec
import numpy as np

from aftershock import __version__
from aftershock.engine.evidence.findings import EventTime
from aftershock.engine.evidence.scores import rounded
from aftershock.engine.market.event_model import (
    BETWEEN_SYMBOLS,
    FEWEST_EVENTS,
    EventTimes,
    Fitted,
    FitWindow,
)
from aftershock.engine.settings import EngineSettings
from aftershock.model.alerts import Alert, Kind, alert_id
from aftershock.model.graph import Edge, Graph, Group, LiveEdge
from aftershock.model.times import DAY, SECOND, format_time
from aftershock.stats.arrays import Floats
from aftershock.stats.hawkes.newton import NotConvergedError
from aftershock.stats.levels import one_sided_critical_value, rounded_p_value

_MOST_ACTIVE = "most active"
_SETTINGS = {"contagion_alpha", "refit_s", "graph_window_s", "group_max_symbols"}
_GRACE_NS = 10 * SECOND  # for events that are still settling, or on a slower feed
_EVENT = struct.Struct("<qq")  # time and silence
_PERIODS_KEPT = 500
_ROUNDING = 0.001  # of an edge's statistic
_SUPPORTED_BELOW = 0.05
_FORGOTTEN_AFTER_NS = 7 * DAY

Fit = Callable[[FitWindow], Fitted]


class Link(msgspec.Struct):
    """An edge that has raised its alert."""

    since_ns: int
    supported_ns: int
    doubts: int = 0  # fits in a row that have not supported it


class GroupState(msgspec.Struct):
    """What is kept of one group of symbols between its fits."""

    first_in_period: dict[int, str] = {}  # empty once a second symbol has come, and the fit is done
    fitted_ns: int = 0
    symbols: list[str] = []
    edges: list[dict[str, str | float]] = []
    has_failed: bool = False  # its last fit raised an error
    # Of its last fit. The next starts from them, and so must be the same after a restart.
    weights: bytes = b""


class ContagionState(msgspec.Struct):
    events: dict[str, bytearray] = {}
    groups: dict[str, GroupState] = {}
    links: dict[str, Link] = {}


@dataclass
class Refits:
    """What a round of fits produced."""

    alerts: list[Alert] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)  # converged, not_converged or failed
    error: Exception | None = None  # of the first that failed

    @property
    def cause(self) -> str | None:
        """That error, in one short line."""
        if self.error is None:
            return None
        return f"{type(self.error).__name__}: {self.error}".splitlines()[0][:200]

    def count_failure(self, error: Exception) -> None:
        self.outcomes["failed"] += 1
        self.error = self.error or error


class Contagion:
    """The live contagion graph.

    The same threshold events in the same order give the same graph and alerts.

    A period's fit is due when two symbols of the group have moved in the next. No clock is kept, so
    no symbol with a wrong date can stall the schedule.
    """

    def __init__(
        self,
        settings: EngineSettings,
        state: ContagionState | None = None,
        fit: Fit = BETWEEN_SYMBOLS.fit,
    ) -> None:
        self._settings, self._fit = settings, fit
        self._refit_ns = round(settings.refit_s * SECOND)
        self._window_ns = round(settings.graph_window_s * SECOND)
        self._kept_ns = self._window_ns + 2 * self._refit_ns
        self._state = state = state or ContagionState()
        names = list(settings.groups) or [_MOST_ACTIVE]
        state.groups = {name: state.groups.get(name, GroupState()) for name in names}
        self._groups_of: dict[str, list[str]] = {}
        for name, symbols in settings.groups.items():
            for symbol in symbols:
                self._groups_of.setdefault(symbol, []).append(name)
        # The others have too few events for any window that starts at `_start_ns` or later.
        self._candidates, self._start_ns = set(state.events), 0

    def process(self, events: Iterable[EventTime]) -> Refits:
        """An error costs only its own event or fit, and is counted."""
        refits = Refits()
        if self._settings.group_max_symbols < 2:
            return refits
        for event in events:
            try:
                self._add(event, refits)
            except Exception as error:
                refits.count_failure(error)
        return refits

    @property
    def has_failed_group(self) -> bool:
        return any(group.has_failed for group in self._state.groups.values())

    def graph(self) -> Graph:
        fitted = {name: group for name, group in self._state.groups.items() if group.fitted_ns}
        return Graph(
            nodes=sorted({symbol for group in fitted.values() for symbol in group.symbols}),
            edges=[LiveEdge.model_validate(e) for group in fitted.values() for e in group.edges],
            groups=[
                Group(name=name, ts=format_time(group.fitted_ns), symbols=group.symbols)
                for name, group in fitted.items()
            ],
        )

    def _add(self, event: EventTime, refits: Refits) -> None:
        symbol, ts_ns, silence_ns = event
        if not (names := self._groups(symbol)):
            return
        self._remember(symbol, ts_ns, silence_ns)
        period = (ts_ns - _GRACE_NS) // self._refit_ns
        for name in names:
            firsts = self._state.groups[name].first_in_period
            if firsts.setdefault(period, symbol) not in ("", symbol):
                firsts[period] = ""
                self._refit(name, period * self._refit_ns, ts_ns, refits)
            if len(firsts) > _PERIODS_KEPT:
                del firsts[next(iter(firsts))]

    def _groups(self, symbol: str) -> list[str]:
        return self._groups_of.get(symbol, []) if self._settings.groups else [_MOST_ACTIVE]

    def _remember(self, symbol: str, ts_ns: int, silence_ns: int) -> None:
        if (packed := self._state.events.get(symbol)) is None:
            packed = self._state.events[symbol] = bytearray()
        packed += _EVENT.pack(ts_ns, silence_ns)
        self._candidates.add(symbol)
        while abs(ts_ns - _EVENT.unpack_from(packed)[0]) > self._kept_ns:
            del packed[: _EVENT.size]

    def _window(self, name: str, end_ns: int) -> dict[str, EventTimes]:
        """The events of the group's most active symbols, by name."""
        start_ns, events = end_ns - self._window_ns, self._state.events
        symbols = events if start_ns < self._start_ns else self._candidates
        candidates = {each for each in symbols if len(events[each]) >= FEWEST_EVENTS * _EVENT.size}
        self._candidates, self._start_ns = candidates, start_ns
        active = sorted(
            candidates.intersection(self._settings.groups.get(name, candidates)),
            key=lambda symbol: -len(events[symbol]),
        )
        found, most = {}, self._settings.group_max_symbols
        highest_counts = [0] * most  # a heap
        for symbol in active if len(active) > 1 else ():
            if len(events[symbol]) < highest_counts[0] * _EVENT.size:
                break  # the rest are too few, even if they are all inside
            ts_ns, silences_ns = np.frombuffer(bytes(events[symbol]), "<i8").reshape(-1, 2).T
            is_inside = (ts_ns >= start_ns) & (ts_ns < end_ns)
            if len(inside_ns := ts_ns[is_inside]) >= FEWEST_EVENTS:
                found[symbol] = EventTimes(inside_ns, silences_ns[is_inside])
                heapq.heappushpop(highest_counts, len(inside_ns))
            elif np.count_nonzero(ts_ns >= start_ns) < FEWEST_EVENTS:
                candidates.remove(symbol)
        busiest = sorted(found, key=lambda symbol: (-len(found[symbol].ts_ns), symbol))
        return {symbol: found[symbol] for symbol in sorted(busiest[:most])}

    def _refit(self, name: str, end_ns: int, now_ns: int, refits: Refits) -> None:
        if len(window := self._window(name, end_ns)) < 2:
            return
        group = self._state.groups[name]
        group.has_failed = False
        try:
            refits.alerts += self._update(name, window, end_ns, now_ns)
            refits.outcomes["converged"] += 1
        except NotConvergedError:
            refits.outcomes["not_converged"] += 1
        except Exception as error:
            group.has_failed = True
            refits.count_failure(error)

    def _update(
        self, name: str, window: dict[str, EventTimes], end_ns: int, now_ns: int
    ) -> list[Alert]:
        """All that may fail comes first, so that a failure leaves the graph as it was."""
        group, links = self._state.groups[name], self._state.links
        pairs = (key.partition("\n")[::2] for key in links)
        linked = [pair for pair in pairs if pair[0] in window and pair[1] in window]
        # A symbol that is in no other group has the lowest threshold.
        least = _threshold(self._settings.contagion_alpha, self._looks(len(window), 1)) - _ROUNDING
        edges, weights = self._fit(FitWindow(window, least, linked, _start(group, list(window))))
        if not all(math.isfinite(e.statistic + e.weight + e.p_value + e.lag_s) for e in edges):
            raise FloatingPointError("the fit gave a number that is not finite")
        verdicts = [self._judge(edge, name, window, end_ns, now_ns) for edge in edges]
        alerts = []
        group.weights = weights.astype("<f4").tobytes()
        group.fitted_ns, group.symbols, group.edges = end_ns, list(window), []
        for key in [k for k, v in links.items() if end_ns - v.supported_ns > _FORGOTTEN_AFTER_NS]:
            del links[key]
        for edge, alert in zip(edges, verdicts, strict=True):
            if alert and _key(edge) not in links:
                alerts.append(alert)
                links[_key(edge)] = Link(end_ns, end_ns)
            if link := self._review(edge, end_ns):
                since = {"group": name, "since_ts": format_time(link.since_ns)}
                group.edges.append(edge.model_dump() | since)
        return alerts

    def _review(self, edge: Edge, end_ns: int) -> Link | None:
        """The edge's link, if this fit supports it. A whole window of doubt ends a link."""
        if not (link := self._state.links.get(_key(edge))):
            return None
        if edge.p_value < _SUPPORTED_BELOW:
            link.supported_ns, link.doubts = end_ns, 0
            return link
        link.doubts += 1
        if link.doubts * self._refit_ns >= self._window_ns:
            del self._state.links[_key(edge)]
        return None

    def _looks(self, symbols: int, groups: int) -> float:
        """The level is shared among all sources, groups and refits of the target's day."""
        return (symbols - 1) * groups * DAY / self._refit_ns

    def _judge(
        self, edge: Edge, name: str, window: dict[str, EventTimes], end_ns: int, now_ns: int
    ) -> Alert | None:
        alpha = self._settings.contagion_alpha
        looks = self._looks(len(window), len(self._groups(edge.target)))
        if edge.statistic <= (threshold := _threshold(alpha, looks)):
            return None
        sources, targets = (len(window[symbol].ts_ns) for symbol in (edge.source, edge.target))
        # The share of the follower's moves that the leader accounts for. Who leads whom is a
        # standing fact of a market, so it never outranks an event.
        score = rounded(min(edge.weight * sources / targets, 1))
        return Alert(
            id=alert_id(Kind.CROSS_EXCITATION, _key(edge), end_ns),
            kind=Kind.CROSS_EXCITATION,
            symbol=edge.target,
            ts=format_time(end_ns),
            detected_ts=format_time(now_ns),
            severity=self._settings.for_symbol(edge.target).severity(score),
            score=score,
            version=__version__,
            settings=self._settings.model_dump(include=_SETTINGS),
            statistic=edge.statistic,
            threshold=round(threshold, 3),
            p_value=rounded_p_value(edge.p_value * looks),
            summary=(
                f"{edge.source} leads {edge.target}: each of its moves is followed by "
                f"{edge.weight:.2g} more there, about {edge.lag_s:g} s later (timing, not intent)"
            ),
            evidence=edge.model_dump(include={"source", "target", "weight", "lag_s"})
            | {"group": name, "symbols": list(window), "alpha": alpha}
            | {"window_s": self._settings.graph_window_s}
            | {"source_events": sources, "target_events": targets},
        )


def _threshold(alpha: float, looks: float) -> float:
    return one_sided_critical_value(alpha / looks / len(BETWEEN_SYMBOLS.lags_s)) ** 2


def _start(group: GroupState, symbols: list[str]) -> Floats | None:
    """The last fit's weights between the `symbols`, and zero for any that is new."""
    shape = (len(BETWEEN_SYMBOLS.lags_s), len(group.symbols), len(group.symbols))
    if not group.weights or len(last := np.frombuffer(group.weights, "<f4")) != math.prod(shape):
        return None
    weights = last.reshape(shape).astype(np.float64)
    if symbols == group.symbols:
        return weights
    places = [group.symbols.index(each) if each in group.symbols else -1 for each in symbols]
    return np.pad(weights, ((0, 0), (0, 1), (0, 1))).take(places, 1).take(places, 2)


def _key(edge: Edge) -> str:
    return f"{edge.source}\n{edge.target}"  # no symbol holds a line break
