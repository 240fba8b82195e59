"""Dates as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta

from aftershock.files.options import DateOrder, FileError

_MONTHS = "january february march april may june july august september october november december"
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_EPOCH = date(1970, 1, 1)


class DateReader:
    """The reader of one file's dates. Any day above 12 settles whether the day comes first."""

    def __init__(
        self,
        order: DateOrder | None,
        every_date: Callable[[], Iterable[str]],
        note: Callable[[str], None],
    ) -> None:
        self._order, self._every_date, self._note = order, every_date, note

    def day(self, text: str) -> int | None:
        """Returns the days since the epoch, or None if the text is not a date."""
        if re.fullmatch(r"\d{8}", text):
            return _day(text[:4], text[4:6], text[6:])
        if not (match := _NUMERIC.fullmatch(text)):
            return _named_month(text, self._order == DateOrder.YMD)
        first, mark, second, third = match.groups()
        if len(first) == 4:
            return _day(first, second, third)
        order = self._order or self._find_order(match, DateOrder.DMY if mark == "." else None)
        parts = dict(zip(order, (first, second, third), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])

    def _find_order(self, match: re.Match[str], usual: DateOrder | None) -> DateOrder:
        if len(match[4]) != 4 and usual:
            self._note(
                "dates were read as day, month and short year; --date-order sets another order"
            )
        elif len(match[4]) != 4:
            raise FileError(
                f"{match[0]!r} has a short year: give --date-order dmy, mdy or ymd",
                date_order=DateOrder.DMY if int(match[1]) > 12 else DateOrder.MDY,
            )
        if int(match[1]) == int(match[3]):
            return DateOrder.DMY
        proofs: dict[DateOrder, str] = {}
        for other in filter(None, map(_NUMERIC.fullmatch, self._every_date())):
            first, second = int(other[1]), int(other[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                proofs.setdefault(DateOrder.DMY if first > 12 else DateOrder.MDY, other[0])
        if usual and not proofs:
            proofs[usual] = match[0]
        if len(proofs) != 1:
            doubt = (
                " and ".join(map(repr, proofs.values()))
                + " disagree on whether the day or the month is first"
            )
            raise FileError(
                f"{doubt if proofs else f'{match[0]!r} may have the day or the month first'}: "
                "give --date-order dmy or --date-order mdy",
                **({} if proofs else {"date_order": DateOrder.MDY}),
            )
        (self._order,) = proofs
        return self._order


def date_in_names(file_names: Sequence[str]) -> date | None:
    """The date that a file is named for, unless it is named for a span of them."""
    for name in file_names:
        written = re.findall(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)", name)
        days = {_day(year, month, day) for year, _, month, day in written}
        if len(days) == 1 and (day := days.pop()) is not None:
            return _EPOCH + timedelta(days=day)
    return None


def _named_month(text: str, is_year_first: bool) -> int | None:
    """Like 5 Mar 2024, 05MAR2024 or Tue, March 5, 2024."""
    words = [word for word in re.findall(r"[a-z]+", text.lower()) if len(word) >= 3]
    months = [n for n, name in enumerate(_MONTHS.split(), 1) if any(map(name.startswith, words))]
    numbers = re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 or is_year_first else numbers[::-1]
    return _day(year, months[0], day)


def _day(year: str, month: str | int, day: str) -> int | None:
    century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
    with suppress(ValueError, OverflowError):
        found = date(century + int(year), int(month), int(day))
        return (found - _EPOCH).days if 1900 < found.year < 2100 else None
    return None
