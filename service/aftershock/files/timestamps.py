"""A column of times, in any mix of spellings, as nanoseconds."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, tzinfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.files.dates import DateReader
from aftershock.files.options import FileOptions
from aftershock.files.zones import Localiser, Times
from aftershock.ingest.gathering import rfc_3339_to_ns
from aftershock.model.times import DAY, SECOND, epochs_to_ns

_ISO = r"^(19[89]|20\d)\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?(Z|\+00:00)$"
_COMPACT = r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)[.,]?(\d*)"
_WRITTEN = (
    r"(?i)^(?<date>.+?)(?:[TD]|,? +|[_:-])(?<hour>\d{1,2}):(?<minute>[0-5]\d)"
    r"(?::(?<second>[0-5]\d)(?:[.,:](?<fraction>\d+))?)? *(?<half>[AP]M)? *"
    r"(?<zone>Z|UTC|GMT)? *(?:(?<sign>[+-])(?<hours>[01]\d):?(?<minutes>[0-5]\d)?(?: UTC)?)?$"
)
_ROUNDED = r"^\d([.,]\d{0,8})?[eE]\+?\d+$"
_SMALL = r"^\d{1,8}([.,]\d*)?$"
_CLOCK_AS_NUMBER = (19_800_000_000_000, 21_000_000_000_000)  # YYYYMMDDhhmmss; as ms, 600 years off


def with_date(times: pl.Series, dates: pl.Series) -> pl.Series:
    """Put the date before each cell that is only a time of day."""
    if times.dtype == pl.Duration:
        times = times.dt.total_nanoseconds().cast(pl.Time, strict=False)
    if times.dtype not in (pl.String, pl.Time):
        return times
    times = times.dt.to_string("%T%.f") if times.dtype == pl.Time else times
    dates = dates.dt.date() if dates.dtype == pl.Datetime else dates
    dates = dates.cast(pl.String).str.replace(
        r"(?i)[T ](0?0:00(:00(\.0+)?)? ?(Z|UTC|[+-][\d:]+)?|12:00(:00)? AM)$", ""
    )
    is_clock = times.str.contains(r"^\d{1,2}:\d\d").fill_null(False) & dates.is_not_null()
    return (dates + " " + times).zip_with(is_clock, times)


def dates_in(times: pl.Series) -> list[str]:
    return times.cast(pl.String).str.extract(_WRITTEN).drop_nulls().unique().sort().to_list()


class TimeReader:
    def __init__(
        self,
        options: FileOptions,
        every_date: Callable[[], Iterable[str]],
        note: Callable[[str], None],
    ) -> None:
        self._options, self._note = options, note
        self._dates = DateReader(options.date_order, every_date, note)
        self._localiser: Localiser | None = None

    def read(
        self, cells: pl.Series, symbols: NDArray[np.int32], usual_zone: tzinfo = UTC
    ) -> tuple[Times, dict[int, str]]:
        """Also returns the rows that cannot be read, with the cause."""
        if cells.dtype == pl.Float64:
            cells = cells.cast(pl.Decimal(38, 6), strict=False)  # whose text has no exponent
        elif cells.dtype == pl.Duration:
            cells = cells.dt.to_string()
        if isinstance(cells.dtype, pl.Datetime):
            ts_ns = cells.dt.epoch("ns").fill_null(0).to_numpy(writable=True)
            is_wall = np.full(len(cells), cells.dtype.time_zone is None)
            faults = dict.fromkeys(cells.is_null().arg_true(), "is missing")
        elif cells.dtype == pl.Int64 and not (epochs := _epochs(cells)).has_nulls():
            return epochs.to_numpy(writable=True), {}
        else:
            ts_ns, is_wall, faults = self._read_text(cells.cast(pl.String))
        if len(rows := np.flatnonzero(is_wall)):
            ts_ns[rows], unclear = self._localiser_for(usual_zone).instants(
                ts_ns[rows], symbols[rows]
            )
            faults |= {int(rows[index]): why for index, why in unclear.items()}
        return ts_ns, faults

    def _localiser_for(self, usual_zone: tzinfo) -> Localiser:
        if self._localiser is None:
            self._localiser = Localiser(
                self._options.zone or usual_zone, self._options.repeated_hour
            )
            if not self._options.zone:
                self._note(
                    f"times carry no offset and were read as {usual_zone}; "
                    "--timezone sets another zone"
                )
        return self._localiser

    def _read_text(self, cells: pl.Series) -> tuple[Times, NDArray[np.bool_], dict[int, str]]:
        """The quick spellings first, each on the rows that are left."""
        ts_ns, is_wall = np.zeros(len(cells), np.int64), np.zeros(len(cells), np.bool_)
        if len(cells) and not cells.has_nulls() and re.match(_ISO, cells[0]):
            with suppress(ValueError):
                return rfc_3339_to_ns(cells.to_arrow()), is_wall, {}
        left = np.arange(len(cells))
        for spelling in (_whole_epochs, _utc, _fractional_epochs, self._written, _grouped_epochs):
            found, wall = spelling(cells if len(left) == len(cells) else cells.gather(left))
            is_read = found.is_not_null().to_numpy()
            ts_ns[left], is_wall[left] = found.fill_null(0).to_numpy(), is_read & wall
            if not len(left := left[~is_read]):
                return ts_ns, is_wall, {}
        unread = pl.lit(cells.gather(left))
        causes = (
            pl.when(unread.is_null())
            .then(pl.lit("is missing"))
            .when(unread.str.contains(_ROUNDED))
            .then(pl.lit("has lost its last digits, as in a spreadsheet"))
            .when(unread.str.contains(_SMALL))
            .then(pl.lit("is a serial date or a time of day: save it with its date, as text"))
            .otherwise(pl.lit("is neither a date with a time nor an epoch number"))
        )
        return (
            ts_ns,
            is_wall,
            dict(zip(left.tolist(), pl.select(causes).to_series(), strict=True)),
        )

    def _written(self, cells: pl.Series) -> tuple[pl.Series, NDArray[np.bool_]]:
        cells = cells.str.replace_all(r"\s", " ").str.replace(_COMPACT, "${1} ${2}:${3}:${4}.${5}0")
        parts = cells.str.extract_groups(_WRITTEN).struct.unnest()
        days = {text: self._dates.day(text) for text in parts["date"].drop_nulls().unique().sort()}

        def number(name: str) -> pl.Expr:
            return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

        half = pl.col("half").str.to_uppercase()
        hour = (
            pl.when(half.is_null())
            .then(number("hour"))
            .otherwise(number("hour") % 12 + 12 * (half == "PM"))
        )
        offset = (60 * number("hours") + number("minutes")) * (
            1 - 2 * pl.col("sign").eq_missing("-")
        )
        seconds = 3_600 * hour + 60 * (number("minute") - offset) + number("second")
        fraction = pl.col("fraction").str.head(9).str.pad_end(9, "0").cast(pl.Int64, strict=False)
        day = pl.col("date").replace_strict(days, default=None, return_dtype=pl.Int64)
        ts_ns = pl.when(number("hour") < 24).then(
            day * DAY + seconds * SECOND + fraction.fill_null(0)
        )
        is_wall = parts["zone"].is_null() & parts["sign"].is_null()
        return parts.select(ts_ns).to_series(), is_wall.to_numpy()


def _whole_epochs(cells: pl.Series) -> tuple[pl.Series, bool]:
    return _epochs(cells.str.strip_suffix(".000000").cast(pl.Int64, strict=False)), False


def _fractional_epochs(cells: pl.Series) -> tuple[pl.Series, bool]:
    numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
    is_unusable = ~numbers.is_finite() | cells.str.contains(_ROUNDED)
    return _epochs(numbers.set(is_unusable.fill_null(True), None)), False


def _grouped_epochs(cells: pl.Series) -> tuple[pl.Series, bool]:
    grouped = cells.str.extract(r"^(\d{1,3}([.,\s]\d{3}){3,})$")
    return _whole_epochs(grouped.str.replace_all(r"\D", ""))


def _epochs(numbers: pl.Series) -> pl.Series:
    is_unread = (
        numbers.is_between(*_CLOCK_AS_NUMBER) | numbers.is_between(1, 1e8, "left")
    ).fill_null(True)
    return pl.Series(epochs_to_ns(numbers.fill_null(0).to_numpy())).set(is_unread, None)


def _utc(cells: pl.Series) -> tuple[pl.Series, bool]:
    plain = cells.set(~cells.str.contains(_ISO).fill_null(False), None)
    plain = (
        plain.str.strip_suffix("Z").str.strip_suffix("+00:00").str.replace(" ", "T", literal=True)
    )
    moments = plain.str.to_datetime(
        "%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", strict=False, cache=False
    )
    return moments.cast(pl.Int64), False
