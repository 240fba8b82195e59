"""Which alerts belong together.

A symbol's warning opens an incident, which takes in its alerts of any kind from shortly before
until half an hour after its last warning. A wave makes one incident of all of its symbols'.
The result hardly depends on the order in which different symbols' alerts come, and nor do the ids.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import attrgetter

import msgspec

from aftershock.engine.market.incidents.members import MOVE_KINDS, Member, member_of
from aftershock.engine.market.incidents.story import tell
from aftershock.engine.market.incidents.waves import Moves
from aftershock.engine.settings import EngineSettings
from aftershock.model.alerts import Alert, Kind
from aftershock.model.incidents import QUIET_NS, Incident
from aftershock.model.times import SECOND, format_time, parse_time

_LEAD_UP_NS = 600 * SECOND
_LONGEST_NS = 4 * 3_600 * SECOND  # so that a wild day is not one incident that no one is told of
_MEMBERS_KEPT = 20_000
# A wave's id comes from the ten minutes in which it began. Releases come on the minute, so those
# periods begin off it.
_ID_PERIOD_NS, _ID_OFFSET_NS = 600 * SECOND, 217 * SECOND


class AlertGroup(msgspec.Struct):
    """The alerts of one incident, while they are being grouped."""

    id: str
    first_ns: int
    active_ns: int  # its last warning, or its last move in a wave
    is_wave: bool = False
    width: int = 0  # of the market, for a wave
    is_over: bool = False
    alert_ids: list[str] = []

    @property
    def until_ns(self) -> int:
        return min(self.active_ns + QUIET_NS, self.first_ns + _LONGEST_NS)

    def reaches(self, first_ns: int, last_ns: int) -> bool:
        return first_ns <= self.until_ns and last_ns >= self.first_ns - _LEAD_UP_NS

    def takes(self, member: Member) -> bool:
        """A warning that began well before a wave is an event of its own, however long it lasts."""
        is_own_event = self.is_wave and member.warned_ns and not member.in_wave
        return self.reaches(member.ts_ns, member.ts_ns if is_own_event else member.active_ns)


class GroupingState(msgspec.Struct):
    members: dict[str, Member] = {}  # by alert, in the order in which they came
    groups: dict[str, AlertGroup] = {}
    changed: set[str] = set()


class Grouping:
    """Sorts alerts into incidents as they come."""

    def __init__(self, settings: EngineSettings, state: GroupingState | None = None) -> None:
        self._settings, self.state = settings, state or GroupingState()
        self._width = 0
        self._index()

    def check(self) -> None:
        """Raises ValueError if the state, as it was stored, names something that it lacks."""
        members, groups = self.state.members, self.state.groups
        alert_ids = {alert_id for group in groups.values() for alert_id in group.alert_ids}
        if not (alert_ids <= members.keys() and self.state.changed <= groups.keys()):
            raise ValueError("it names an alert or incident that it does not hold")

    def set_width(self, symbols: int) -> None:
        """Of the market. A wave that is over keeps the one that it had."""
        if symbols != self._width:
            self._width = symbols
            for group in self.state.groups.values():
                if group.is_wave and not group.is_over and group.width != symbols:
                    group.width = symbols
                    self.state.changed.add(group.id)

    def add(self, alerts: Iterable[Alert]) -> None:
        """Each symbol's must come in order. A revision that has been seen changes nothing.

        Waves are looked for after each second of event time, so that a backlog of days is grouped
        as it would have been live.
        """
        times_ns, last_move_s = list[int](), 0
        for alert in alerts:
            before = self.state.members.get(alert.id)
            if alert.kind == Kind.DATA_QUALITY or (before and before.revision >= alert.revision):
                continue
            if (known_s := known_ns(alert) // SECOND) > last_move_s and times_ns:
                self._find_waves(times_ns)
                times_ns = []
            member = self._revise(before, alert) if before else self._admit(alert)
            self._place(member)
            if not before and member.kind in MOVE_KINDS:
                times_ns.append(member.ts_ns)
                last_move_s = known_s
        self._find_waves(times_ns)

    def take(self, group_id: str) -> Incident | None:
        """The incident as it is now, which is then no longer among the `changed`."""
        self.state.changed.discard(group_id)
        group = self.state.groups[group_id]
        incident = tell(group_id, self._members_of(group), group.width, self._settings)
        if incident and group.is_over:
            return incident.model_copy(update={"end_ts": format_time(group.active_ns)})
        return incident

    def open_symbols(self) -> dict[str, str]:
        """By open group, the symbol whose clock says when it is over."""
        groups = (group for group in self.state.groups.values() if not group.is_over)
        return {g.id: max(self._members_of(g), key=attrgetter("rank")).symbol for g in groups}

    def end_quiet(self, now_ns: Mapping[str, int]) -> None:
        """`now_ns` is by group."""
        for group_id, ts_ns in now_ns.items():
            if ts_ns > self.state.groups[group_id].until_ns:
                self.state.groups[group_id].is_over = True
                self.state.changed.add(group_id)

    def forget_oldest(self) -> None:
        """Enough stay that a day's verdict, or a break found hours later, finds its incident.

        So does an incident with an open alert, whose symbol may resume after a long halt.
        """
        state = self.state
        if (excess := len(state.members) - _MEMBERS_KEPT) < _MEMBERS_KEPT // 4:
            return
        may_grow = {member.incident_id for member in state.members.values() if member.is_open}
        for member in list(state.members.values())[:excess]:
            if not (group := state.groups.get(member.incident_id or "")):
                state.members.pop(member.alert_id, None)
            elif group.is_over and group.id not in state.changed and group.id not in may_grow:
                for alert_id in state.groups.pop(group.id).alert_ids:
                    del state.members[alert_id]
        self._index()

    def _index(self) -> None:
        members = self.state.members.values()
        self._moves = Moves(member for member in members if member.kind in MOVE_KINDS)
        self._by_symbol = defaultdict[str, list[Member]](list)
        for member in members:
            self._by_symbol[member.symbol].append(member)

    def _members_of(self, group: AlertGroup) -> list[Member]:
        return [self.state.members[alert_id] for alert_id in group.alert_ids]

    def _admit(self, alert: Alert) -> Member:
        member = self.state.members[alert.id] = member_of(alert)
        self._by_symbol[member.symbol].append(member)
        if member.kind in MOVE_KINDS:
            self._moves.add(member)
        return member

    def _revise(self, member: Member, alert: Alert) -> Member:
        """In place, since the indexes hold it."""
        revised = member_of(alert)
        for name in (
            "revision",
            "active_ns",
            "warned_ns",
            "score",
            "severity",
            "change_bp",
            "text",
            "muted",
            "is_open",
        ):
            setattr(member, name, getattr(revised, name))
        return member

    def _place(self, member: Member) -> None:
        groups = self.state.groups
        if not (group := groups.get(member.incident_id or "") or self._group_near(member)):
            if not member.warned_ns:
                return
            group = self._open(_id(member.symbol, member.ts_ns), member.ts_ns)
        self._join(member, group)
        self._take_in_near(member.symbol, group)

    def _group_near(self, member: Member) -> AlertGroup | None:
        ids = {other.incident_id for other in self._by_symbol[member.symbol]}
        groups = (self.state.groups[each] for each in ids if each)
        near = [group for group in groups if group.takes(member)]
        return max(near, key=attrgetter("first_ns", "id"), default=None)

    def _open(self, group_id: str, ts_ns: int) -> AlertGroup:
        return self.state.groups.setdefault(group_id, AlertGroup(group_id, ts_ns, ts_ns))

    def _join(self, member: Member, group: AlertGroup) -> None:
        if member.incident_id != group.id:
            member.incident_id = group.id
            group.alert_ids.append(member.alert_id)
        if member.in_wave or (member.warned_ns and not group.is_wave):
            group.first_ns = min(group.first_ns, member.ts_ns)
        if member.in_wave or member.warned_ns:
            group.active_ns = max(group.active_ns, member.active_ns)
        self.state.changed.add(group.id)

    def _take_in_near(self, symbol: str, group: AlertGroup) -> None:
        for member in self._by_symbol[symbol]:
            if not member.incident_id and group.takes(member):
                self._join(member, group)

    def _find_waves(self, times_ns: list[int]) -> None:
        for wave in self._moves.waves(times_ns, max(self._width, 1)):
            self._gather(wave)

    def _gather(self, wave: list[Member]) -> None:
        if all(member.in_wave for member in wave):
            return
        first_ns, last_ns, groups = wave[0].ts_ns, wave[-1].ts_ns, self.state.groups
        waves = [g for g in groups.values() if g.is_wave and g.reaches(first_ns, last_ns)]
        if waves:
            group = min(waves, key=attrgetter("first_ns"))
        else:
            group = self._open(
                _id("\nmarket", (first_ns + _ID_OFFSET_NS) // _ID_PERIOD_NS), first_ns
            )
            group.is_wave, group.width = True, self._width
        group.first_ns = min(group.first_ns, first_ns)
        for member in wave:
            member.in_wave = True
            if member.incident_id not in (None, group.id):
                self._merge(groups[member.incident_id or ""], group)
            self._join(member, group)
        for symbol in {member.symbol for member in wave}:
            self._take_in_near(symbol, group)

    def _merge(self, old: AlertGroup, wave: AlertGroup) -> None:
        """What the old group had warned of well before the wave stays an incident of its own."""
        state, members = self.state, self._members_of(old)
        earlier = [each for each in members if each.ts_ns < wave.first_ns - _LEAD_UP_NS]
        if counted := [each for each in earlier if each.warned_ns or each.in_wave]:
            old.alert_ids = [member.alert_id for member in earlier]
            old.active_ns = max(member.active_ns for member in counted)
            state.changed.add(old.id)
            members = [each for each in members if each.alert_id not in old.alert_ids]
        else:
            del state.groups[old.id]
            state.changed.discard(old.id)
        for member in members:
            self._join(member, wave)


def known_ns(alert: Alert) -> int:
    """When a running service would have known it as it is, as far as its incident goes."""
    return parse_time(alert.warned_ts or alert.detected_ts)


def _id(name: str, number: int) -> str:
    return hashlib.sha256(f"incident\n{name}\n{number}".encode()).hexdigest()[:20]
