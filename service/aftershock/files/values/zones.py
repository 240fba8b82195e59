"""From wall-clock times to instants, through the hours that DST repeats or skips."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.files.options import FileError, RepeatedHour
from aftershock.files.reading import Reading
from aftershock.files.values.zone_names import (
    AMBIGUOUS,
    PLACE_OF,
    find_zone,
    zone_in_title,
    zone_of_time,
)
from aftershock.model.errors import InputError
from aftershock.model.times import DAY, SECOND

_MINUTE = 60 * SECOND
_STEP_NS = 15 * _MINUTE  # every zone changes on a quarter of an hour

NEW_YORK = ZoneInfo("America/New_York")
Times = NDArray[np.int64]


def midnight_of(day: date, usual: tzinfo, reading: Reading) -> int:
    """What the times count from, in a file of one day."""
    zone = reading.options.zone or usual
    reading.zone = f"{zone}, as {'given' if reading.options.zone else 'its layout has it'}"
    # Counted back from noon, because times are wall-clock and DST changes in the night.
    noon = datetime.combine(day, time(12), zone)
    _check_season(zone, noon.replace(tzinfo=None), reading)
    return int(noon.timestamp()) * SECOND - DAY // 2


class Zones:
    """Chooses the zone of each wall-clock time in one file.

    One that is written in the same cell comes first. Then come the user's, one that a column's
    name states, one in a column of its own, the layout's, and UTC.
    """

    def __init__(self, reading: Reading, title: str, usual: tzinfo | None) -> None:
        self._reading, self._stated, self._usual = reading, zone_in_title(title), usual
        self._localisers: dict[tzinfo, Localiser] = {}

    def localise(
        self,
        ts_ns: Times,
        is_wall: NDArray[np.bool_],
        symbols: NDArray[np.int32],
        in_cells: pl.Series | None,
        in_column: pl.Series | None,
    ) -> dict[int, str]:
        """Changes `ts_ns`. Returns the rows that have no one instant, with the cause."""
        if in_column is not None and self._reading.options.zone:
            self._reading.note("--timezone was used in place of the file's column of zones")
        elif in_column is not None and not self._stated:
            unknown = [n for n in in_column.drop_nulls().unique().sort() if not self._of_row(n)]
            if unknown:
                self._reading.note(f"its column of zones has {unknown[0][:40]!r}, which is unknown")
                in_column = in_column.set(in_column.is_in(unknown).fill_null(False), None)
            in_cells = in_column if in_cells is None else in_cells.fill_null(in_column)
        groups = {"": is_wall}
        if in_cells is not None:
            names = in_cells.fill_null("")
            groups = {n: is_wall & (names == n).to_numpy() for n in names.filter(is_wall).unique()}
        faults: dict[int, str] = {}
        for name, is_in_zone in sorted(groups.items()):
            rows = np.flatnonzero(is_in_zone)
            if not (zone := self._of_row(name) if name else self._of_file()):
                faults |= dict.fromkeys(rows.tolist(), f"is in an unknown zone, {name[:40]!r}")
                continue
            for wall_ns in (ts_ns[rows].min(), ts_ns[rows].max()):
                _check_season(zone, _wall(int(wall_ns)), self._reading)
            localiser = self._localisers.setdefault(
                zone, Localiser(zone, self._reading.options.repeated_hour)
            )
            ts_ns[rows], unclear = localiser.instants(ts_ns[rows], symbols[rows])
            faults |= {int(rows[index]): why for index, why in unclear.items()}
        return faults

    def _of_row(self, name: str) -> tzinfo | None:
        return self._settled(name.upper()) if name.upper() in AMBIGUOUS else zone_of_time(name)

    def _settled(self, name: str) -> tzinfo:
        if zone := self._reading.options.zone:
            return zone
        places = AMBIGUOUS[name]
        raise FileError(
            f"{name} may be {' or '.join(places)}: give --timezone", zone=ZoneInfo(places[0])
        )

    def _of_file(self) -> tzinfo:
        reading, given, name = self._reading, self._reading.options.zone, self._stated or ""
        stated = self._settled(name) if name in AMBIGUOUS else find_zone(name) if name else None
        zone = given or stated or self._usual or UTC
        why = "given" if given else "the file states" if stated else "its layout has it"
        reading.zone = f"{zone}, as {why}" if given or stated or self._usual else "UTC, assumed"
        if given and stated and str(given) != str(stated):
            reading.note(f"--timezone was used in place of {name}, which the file states")
        elif not (given or stated):
            reading.note(
                f"times carry no offset and were read as {zone}; --timezone sets another zone"
            )
        return zone


def _wall(wall_ns: int) -> datetime:
    return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=wall_ns // SECOND)).replace(
        tzinfo=None
    )


def _check_season(zone: tzinfo, wall: datetime, reading: Reading) -> None:
    """People write EST for New York's time all year, but it is only the winter's."""
    if not (place := PLACE_OF.get(str(zone))):
        return
    local = {ZoneInfo(place).utcoffset(wall.replace(fold=fold)) for fold in (0, 1)}
    if zone.utcoffset(wall) not in local:
        reading.note(
            f"{zone} does not change with summer time, so some times are an hour off if they are "
            f"local times; --timezone {place} follows the clocks there"
        )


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
        wall = _wall(step * _STEP_NS).replace(tzinfo=self._zone)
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
