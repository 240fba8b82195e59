"""A day's record as one printable HTML page, which has no script and loads nothing."""

from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2

from aftershock import __version__
from aftershock.model.alerts import score_text
from aftershock.model.incidents import Incident
from aftershock.store.day_record import DayRecord

_LONGEST_TEXT = 600


def render_day(record: DayRecord, day: date, zone: ZoneInfo, public_url: str | None) -> str:
    def time_of(ts: str) -> str:
        """With its date, if that is not the report's."""
        moment = datetime.fromisoformat(ts).astimezone(zone)
        return f"{moment:%H:%M:%S}" if moment.date() == day else f"{moment:%Y-%m-%d %H:%M:%S}"

    return _template().render(
        record=record,
        day=day,
        zone=zone.key,
        now=datetime.now(UTC).astimezone(zone),
        version=__version__,
        console=public_url and public_url.rstrip("/"),
        time_of=time_of,
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"score": score_text, "short": _short, "number": "{:,}".format}
    environment.tests["incident"] = lambda item: isinstance(item, Incident)
    return environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))


def _short(text: str) -> str:
    cut = len(text) - _LONGEST_TEXT
    return f"{text[:_LONGEST_TEXT]}… [cut from {len(text):,} characters]" if cut > 0 else text
