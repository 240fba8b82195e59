"""Time zones as people write them: by place, by abbreviation, or as an offset."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

# Each place's abbreviations, with their hours ahead of UTC. One without hours follows the place.
_PLACES: dict[str, dict[str, float | None]] = {
    "America/New_York": {"EST": -5, "EDT": -4, "ET": None},
    "America/Chicago": {"CDT": -5, "CT": None},
    "America/Denver": {"MST": -7, "MDT": -6},
    "America/Los_Angeles": {"PST": -8, "PDT": -7, "PT": None},
    "America/Sao_Paulo": {"BRT": -3},
    "Europe/London": {"BST": 1},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Berlin": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3},
    "Europe/Moscow": {"MSK": None},
    "Africa/Johannesburg": {"SAST": 2},
    "Asia/Hong_Kong": {"HKT": 8},
    "Asia/Singapore": {"SGT": 8},
    "Asia/Seoul": {"KST": 9},
    "Asia/Tokyo": {"JST": 9},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
}
PLACE_OF = {name: place for place, names in _PLACES.items() for name in names}
# Abbreviations that several markets use.
AMBIGUOUS = {"CST": ("America/Chicago", "Asia/Shanghai"), "IST": ("Asia/Kolkata", "Asia/Jerusalem")}
_IN_WORDS = {"(eastern(?! eu)|new.?york)": "ET", "chicago": "CT", "london": "Europe/London"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(\d\d?)(?::?([0-5]\d)(?::00)?|[.,](\d+))?")
_MOST_HOURS = 14


def find_zone(name: str) -> tzinfo | None:
    """For a zone that is named for a whole file, where CET includes its summer time."""
    return _by_place(name) or zone_of_time(name)


def zone_of_time(name: str) -> tzinfo | None:
    """For a zone that is written beside one time, where CET is winter time."""
    if (word := name.upper()) in ("Z", "UTC", "GMT"):
        return UTC
    if place := PLACE_OF.get(word):
        hours = _PLACES[place][word]
        return ZoneInfo(place) if hours is None else timezone(timedelta(hours=hours), word)
    return _by_offset(word) or _by_place(name)


def zone_in_title(title: str) -> str | None:
    """The zone that a column's name states, as `Time (EET)` and `timestamp_utc` do."""
    if re.search(r"(?i)\[g\]", title):  # as LSEG marks GMT
        return "UTC"
    for pattern, name in _IN_WORDS.items():
        title = re.sub(rf"(?i)(?<![a-z/]){pattern}(?![a-z])", f" {name} ", title)
    written = re.findall(r"(?i)(?:UTC|GMT) ?[+-][\d:]+|[a-z]+/[a-z_]+", title)
    words = re.findall(r"[A-Z]{2,}(?![a-z])|[A-Za-z][a-z]+", title)
    short = [word for word in words if word.upper() in (*PLACE_OF, *AMBIGUOUS, "UTC", "GMT")]
    return next(iter([*filter(find_zone, written), *map(str.upper, short)]), None)


def _by_offset(text: str) -> tzinfo | None:
    if not (match := _OFFSET.fullmatch(text)) or (
        match[3] and len(match[2]) < 2 and ":" not in text
    ):
        return None  # -300 may be minutes, and programs disagree on their sign
    hours = float(f"{match[2]}.{match[4] or 0}") + int(match[3] or 0) / 60
    if hours > _MOST_HOURS:
        return None
    return timezone(timedelta(minutes=round(60 * hours) * (-1 if match[1] == "-" else 1)))


def _by_place(name: str) -> ZoneInfo | None:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    key = None if _OFFSET.fullmatch(name.upper()) else _places_in_lower_case().get(name.lower())
    return ZoneInfo(key) if key else None


@cache
def _places_in_lower_case() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}
