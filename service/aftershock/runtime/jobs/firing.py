"""The alerts that an Alertmanager must be sent again and again, or it takes them for resolved."""

import json
import time

import sqlalchemy as sa

from aftershock.model.alerts import Alert, Kind
from aftershock.runtime.quality.feed_watch import abandoned
from aftershock.settings import Settings
from aftershock.store import progress
from aftershock.store.filters import Filter
from aftershock.store.open_alerts import is_open, open_among, open_problems

# Only its symbol's ticks end a market alert, and they may never come. The detector allows a burst
# an hour, while a price move may build for two.
_LONGEST_S, _LONGEST_MOVE_S = 3_600, 3 * 3_600


class Firing:
    """An alert's deadline is stored with the output's cursor, so that no restart revives it."""

    def __init__(self, settings: Settings, cursor: str) -> None:
        self._settings, self._position = settings, f"deadlines:{cursor}"
        self._problems: set[str] = set()
        self._deadlines_s: dict[str, float] = {}  # by alert id

    def load(self, db: sa.Connection, matching: Filter) -> None:
        self._problems = {alert.id for alert in open_problems(db) if matching.admits(alert)}
        self._deadlines_s = json.loads(progress.positions(db).get(self._position, "{}"))

    def note(self, alert: Alert) -> dict[str, str]:
        """Call it for each revision, in order. Returns what to store with the cursor."""
        if alert.muted or not is_open(alert):
            self._problems.discard(alert.id)
            if not self._deadlines_s.pop(alert.id, None):
                return {}
        elif alert.kind == Kind.DATA_QUALITY:
            self._problems.add(alert.id)
            return {}
        else:
            longest_s = _LONGEST_MOVE_S if alert.kind == Kind.PRICE_MOVE else _LONGEST_S
            self._deadlines_s.setdefault(alert.id, time.time() + longest_s)
        return {self._position: json.dumps(self._deadlines_s)}

    def due(self, db: sa.Connection) -> list[Alert]:
        """Returns the latest revisions of the alerts that are still firing."""
        now_s = time.time()
        self._deadlines_s = {each: at_s for each, at_s in self._deadlines_s.items() if at_s > now_s}
        alerts = open_among(db, self._problems | self._deadlines_s.keys())
        left = {alert.id for alert in abandoned(db, self._settings, alerts)}
        return [alert for alert in alerts if alert.id not in left and not alert.muted]
