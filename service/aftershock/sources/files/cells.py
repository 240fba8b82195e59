"""Delimited text as columns of cells, and cells as numbers and times."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.errors import InputError
from aftershock.events import Reason, Rejection
from aftershock.times import NEVER, epochs_to_ns, parse_time

LINE = "#line"
_WITH_OFFSET = r"^(19[89]|20\d)\d-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)$"
_ABSENT = ["", "nan", "null", "none", "na", "n/a"]


class Cells:
    """The rows of a table as trimmed text. Remembers the rows that could not be read."""

    def __init__(self, body: str, names: Sequence[str], separator: str, first_line: int) -> None:
        frame = _split(body, names, separator)
        frame = frame.select(pl.all().str.strip_chars().replace("", None))
        filled = pl.any_horizontal(pl.exclude(LINE).is_not_null())
        self._frame = frame.with_row_index(LINE, first_line - 1).filter(filled)
        self.unreadable: dict[int, Rejection] = {}
        for extra in frame.columns[len(names) :]:
            self.reject(self._frame[extra].is_not_null(), extra, "is beyond the header's last")

    def __contains__(self, name: str) -> bool:
        return name in self._frame.columns

    def text(self, name: str) -> pl.Series:
        if name in self:
            return self._frame[name]
        return pl.repeat(None, len(self._frame), dtype=pl.String, eager=True)

    def lines(self) -> NDArray[np.uint32]:
        return self._frame[LINE].to_numpy()

    def numbers(self, name: str) -> NDArray[np.float64]:
        text = self.text(name)
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() > text.null_count():
            failed = numbers.is_null() & ~text.str.to_lowercase().is_in(_ABSENT)
            self.reject(failed, name, "is not a number")
        return numbers.to_numpy()

    def times(self, name: str, zone: tzinfo | None) -> NDArray[np.int64]:
        """The common spellings in bulk; the rest, and all errors, through `parse_time`."""
        text = self.text(name)
        whole = text.cast(pl.Int64, strict=False)
        ts_ns = epochs_to_ns(whole.fill_null(0).to_numpy())
        left = whole.is_null().to_numpy()
        if left.any():
            dated = text.set(~text.str.contains(_WITH_OFFSET).fill_null(False), None)
            dated = dated.str.replace("Z", "+00:00", literal=True)
            moments = dated.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%:z", time_unit="ns", strict=False)
            parsed = moments.cast(pl.Int64).fill_null(NEVER).to_numpy()
            ts_ns = np.where(left, parsed, ts_ns)
            left = left & (parsed == NEVER)
        rows = np.flatnonzero(left)
        for row, value in zip(rows.tolist(), text.gather(rows).fill_null(""), strict=True):
            try:
                ts_ns[row] = parse_time(value, zone)
            except ValueError as error:
                self.unreadable.setdefault(row, Rejection(row, Reason.BAD_TIME, f"ts {error}"))
        return ts_ns

    def reject(self, failed: pl.Series, name: str, why: str) -> None:
        for row in failed.arg_true():
            detail = f"{name} {(self.text(name)[row] or '')[:40]!r} {why}"
            self.unreadable.setdefault(row, Rejection(row, Reason.MALFORMED, detail))


def _split(body: str, names: Sequence[str], separator: str) -> pl.DataFrame:
    """Rows that are too long get more columns: cutting them short would hide shifted cells."""
    for extra in (0, 10, 200):
        columns = [*names, *(f"cell {len(names) + n + 1}" for n in range(extra))]
        # A full-width first row, so that short rows after it are padded and not refused.
        padded = separator * (len(columns) - 1) + "\n" + body
        schema = dict.fromkeys(columns, pl.String)
        try:
            return pl.read_csv(
                padded.encode(), has_header=False, separator=separator, schema=schema
            )
        except pl.exceptions.PolarsError as error:
            cause = str(error).splitlines()[0][:200]
    raise InputError(f"not readable as CSV: {cause}")


def at_lines(
    rejections: list[Rejection], lines: Sequence[int] | NDArray[np.uint32]
) -> list[Rejection]:
    return [each._replace(position=int(lines[each.position])) for each in rejections]
