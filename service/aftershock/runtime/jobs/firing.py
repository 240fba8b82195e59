"""What an Alertmanager must be sent again and again, or it takes it for resolved."""

import time

import sqlalchemy as sa

from aftershock.model.alerts import Alert, Kind
from aftershock.model.incidents import Incident
from aftershock.model.outputs import Message
from aftershock.runtime.quality.feed_watch import abandoned
from aftershock.settings import Settings
from aftershock.store import consumers
from aftershock.store.filters import Filter
from aftershock.store.open_alerts import open_among, open_incidents_among, open_problems
from aftershock.store.updates import update_of

# Only its symbol's ticks end a market alert, and they may never come. The detector allows a burst
# an hour, while a price move may build for two.
_LONGEST_S, _LONGEST_MOVE_S = 3_600, 3 * 3_600
_LONGEST_INCIDENT_S = 86_400  # never reached, since incidents also end by the wall clock


class FiringAlerts:
    """The open alerts and incidents that one Alertmanager is sent again.

    An alert's deadline is stored with the output's cursor, so that no restart revives it.
    """

    def __init__(self, settings: Settings, cursor: str, matching: Filter) -> None:
        """`matching` is for the problems that are open when it starts."""
        self._settings, self.cursor, self._matching = settings, cursor, matching
        self._problems: set[str] = set()
        self._deadlines_s: dict[str, float] = {}  # by alert or incident id

    def load(self, db: sa.Connection) -> None:
        self._problems = {alert.id for alert in open_problems(db) if self._matching.admits(alert)}
        self._deadlines_s = consumers.deadlines(db, self.cursor)

    def note(self, item: Alert | Incident) -> dict[str, float | None]:
        """Call it for each revision, in order. Returns the deadline to store, if any."""
        if item.muted or not item.is_open:
            self._problems.discard(item.id)
            if not self._deadlines_s.pop(item.id, None):
                return {}
        elif isinstance(item, Incident):
            self._deadlines_s.setdefault(item.id, time.time() + _LONGEST_INCIDENT_S)
        elif item.kind == Kind.DATA_QUALITY:
            self._problems.add(item.id)
            return {}
        else:
            longest_s = _LONGEST_MOVE_S if item.kind == Kind.PRICE_MOVE else _LONGEST_S
            self._deadlines_s.setdefault(item.id, time.time() + longest_s)
        return {item.id: self._deadlines_s.get(item.id)}

    def due(self, db: sa.Connection) -> list[Message]:
        """Returns the latest revisions of those that are still firing."""
        now_s = time.time()
        self._deadlines_s = {each: at_s for each, at_s in self._deadlines_s.items() if at_s > now_s}
        ids = self._deadlines_s.keys()
        alerts = open_among(db, self._problems | ids)
        left = {alert.id for alert in abandoned(db, self._settings, alerts)}
        incidents = open_incidents_among(db, ids - {alert.id for alert in alerts})
        return [
            *(update_of(db, a, a) for a in alerts if a.id not in left and not a.muted),
            *(update_of(db, each, each) for each in incidents),
        ]
