"""Which past days show what is usual on a day, and how far their clocks were from its own.

A day's number counts from the epoch. It is 0 for a day that an earlier release stored.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Generic, NamedTuple, Protocol, TypeVar
from zoneinfo import ZoneInfo

from aftershock.engine.kernel.settings import ROUND_THE_CLOCK

DAYS_KEPT = 14
_RECENT_DAYS = 5
_CENTRES = ("America/New_York", "Europe/London", "Australia/Sydney")
CLOCKS = 1 + len(_CENTRES)
_FIRST_NOON = datetime(1970, 1, 1, 12, tzinfo=UTC)
_WEEKEND = (2, 3)  # day 0 was a Thursday


class _Numbered(Protocol):
    @property
    def number(self) -> int: ...


_Day = TypeVar("_Day", bound=_Numbered)


class ComparableDays(NamedTuple, Generic[_Day]):
    """The past days to compare a day with: recent ones, and those of the same weekday."""

    recent: list[_Day]
    weekly: list[_Day]  # the same weekday of both of the last two weeks, or else empty


def days_before(today: int, stored: list[_Day]) -> list[_Day]:
    """Each one once, oldest first. A clock that leapt and came back stores days out of order."""
    # Earlier releases kept five days. Any before those are repeats, made when the ring grew.
    unnumbered = [each for each in stored if not each.number][-_RECENT_DAYS:]
    numbered = {each.number: each for each in stored if 0 < each.number < today}
    return unnumbered + [numbered[number] for number in sorted(numbered)]


def comparable(day: int, traded: Iterable[_Day], calendar: str) -> ComparableDays[_Day]:
    """Of the past days that `traded` at the time of day in question, oldest first."""
    past = alike = list(traded)
    if calendar == ROUND_THE_CLOCK:
        weekend = day % 7 in _WEEKEND
        alike = [e for e in past if not e.number or (e.number % 7 in _WEEKEND) == weekend]
    # With only one day of its kind, that day's news could not be told from a pattern.
    recent = alike if len(alike) > 1 else past
    weekly = [each for each in past if each.number and day - each.number in (7, 14)]
    return ComparableDays(recent[-_RECENT_DAYS:], weekly if len(weekly) == 2 else [])


@lru_cache(maxsize=1_024)
def clock_shifts(day: int, past_day: int, calendar: str) -> tuple[int, ...]:
    """How many hours later a daily pattern came on `past_day`, for each clock that it may follow.

    Those are the calendar's own, and then the main financial centres'. An exchange's calendar
    already moves with DST, so all its shifts are 0.
    """
    if calendar != ROUND_THE_CLOCK or not past_day:
        return (0,) * CLOCKS
    pairs = zip(_utc_offsets(day), _utc_offsets(past_day), strict=True)
    return (0, *(now - then for now, then in pairs))


@lru_cache(maxsize=256)
def _utc_offsets(day: int) -> tuple[int, ...]:
    noon = _FIRST_NOON + timedelta(day)
    offsets = (noon.astimezone(ZoneInfo(centre)).utcoffset() for centre in _CENTRES)
    return tuple((offset or timedelta()) // timedelta(hours=1) for offset in offsets)
