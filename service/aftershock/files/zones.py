"""From wall-clock times to instants, through the hours that DST repeats or skips."""

from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from aftershock.files.options import RepeatedHour
from aftershock.model.errors import InputError
from aftershock.model.times import DAY, SECOND

_MINUTE = 60 * SECOND
_STEP_NS = 15 * _MINUTE  # every zone changes on a quarter of an hour

NEW_YORK = ZoneInfo("America/New_York")
Times = NDArray[np.int64]


def midnight_of(date: str, zone: tzinfo) -> int:
    """What a day's times count from, in a file that is named for the day."""
    try:
        # Counted back from noon, because times are wall-clock and DST changes in the night.
        noon = datetime.fromisoformat(date).replace(hour=12, tzinfo=zone)
    except ValueError:
        raise InputError(f"{date} in the file's name is not a date") from None
    return int(noon.timestamp()) * SECOND - DAY // 2


class Localiser:
    def __init__(self, zone: tzinfo, repeated_hour: RepeatedHour | None) -> None:
        self._zone, self._repeated_hour = zone, repeated_hour
        self._passes: dict[tuple[int, int], tuple[int, int]] = {}  # last time, and steps back

    def instants(self, wall_ns: Times, symbols: NDArray[np.int32]) -> tuple[Times, dict[int, str]]:
        """Also returns the rows whose time is skipped or ambiguous, with the cause."""
        if (fixed := self._zone.utcoffset(None)) is not None:
            return wall_ns - round(fixed.total_seconds()) * SECOND, {}
        steps, step_of = np.unique(wall_ns // _STEP_NS, return_inverse=True)
        offsets = np.array([self._offsets_ns(step) for step in steps.tolist()], np.int64)
        first, second = wall_ns - offsets.reshape(-1, 2)[step_of].T
        skipped = f"is in the hour that DST skips in {self._zone}: is --timezone right?"
        faults = dict.fromkeys(np.flatnonzero(first > second).tolist(), skipped)
        for row in np.flatnonzero(first < second).tolist():
            if self._repeated_hour is None:
                faults[row] = (
                    f"is in the hour that DST repeats in {self._zone}: "
                    "give --repeated-hour first, second or in-order"
                )
            elif self._is_second(int(symbols[row]), int(wall_ns[row])):
                first[row] = second[row]
        return first, faults

    def _offsets_ns(self, step: int) -> list[int]:
        wall = datetime(1970, 1, 1, tzinfo=self._zone) + timedelta(
            seconds=step * _STEP_NS // SECOND
        )
        offsets = (wall.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return [round(offset.total_seconds()) * SECOND for offset in offsets]

    def _is_second(self, symbol: int, wall_ns: int) -> bool:
        if self._repeated_hour != RepeatedHour.IN_ORDER:
            return self._repeated_hour == RepeatedHour.SECOND
        latest_ns, steps_back = self._passes.get(key := (symbol, wall_ns // DAY), (wall_ns, 0))
        if wall_ns < latest_ns - _MINUTE:
            latest_ns, steps_back = wall_ns, steps_back + 1
        if steps_back > 1:
            raise InputError("--repeated-hour in-order needs each symbol's rows oldest first")
        self._passes[key] = max(latest_ns, wall_ns), steps_back
        return steps_back == 1
