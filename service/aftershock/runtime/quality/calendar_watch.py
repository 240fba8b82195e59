"""Warning ahead of the last date for which a calendar's holidays are known."""

import logging
import time
from datetime import UTC, date, datetime

from aftershock.engine.kernel.calendars import ending_sentence, known_until
from aftershock.model.alerts import Alert, Kind, Severity, alert_id
from aftershock.runtime.quality.input_watch import quality_alert
from aftershock.settings import Settings

_NOTICE_DAYS = 30

logger = logging.getLogger(__name__)


class CalendarWatch:
    """The check for calendars that are about to end.

    Each end is logged at every start, and stored as an alert once.
    """

    def __init__(self, settings: Settings) -> None:
        self._untold = {name: known_until(name) for name in sorted(settings.calendars)}

    def check(self) -> list[Alert]:
        today = datetime.fromtimestamp(time.time(), UTC).date()
        due = [name for name, last in self._untold.items() if (last - today).days <= _NOTICE_DAYS]
        return [_warning(name, self._untold.pop(name), today) for name in due]


def _warning(calendar: str, last: date, today: date) -> Alert:
    logger.warning("%s", summary := ending_sentence(calendar, last))
    evidence = {"calendar": calendar, "known_until": str(last)}
    days = (last - today).days
    alert = quality_alert("calendar_ends", summary, Severity.WARNING, days, _NOTICE_DAYS, evidence)
    return alert.model_copy(update={"id": alert_id(Kind.DATA_QUALITY, summary, 0)})
