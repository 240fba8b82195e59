"""Numbers as people write them: with a decimal point or comma, and groups of thousands."""

from collections.abc import Callable, Iterable

import polars as pl

from aftershock.errors import InputError
from aftershock.sources.files.options import Decimal

_DECORATION = r"^[$€£¥]\s?|\s?[$€£¥]$"
_SPACES = r" '\u{2019}\xa0\u{202f}"
_EXPONENT = r"([eE][+-]?\d+)?"
# Each spelling's pattern, and the marks that it puts between thousands.
_SPELLINGS = {
    Decimal.POINT: (rf"^[+-]?(\d*|[1-9]\d{{0,2}}([,{_SPACES}]\d{{3}})+)(\.\d*)?{_EXPONENT}$", ","),
    Decimal.COMMA: (rf"^[+-]?(\d*|[1-9]\d{{0,2}}([.{_SPACES}]\d{{3}})+)(,\d*)?{_EXPONENT}$", "."),
}


class NumberReader:
    """One file's numbers. It has one decimal mark, which the cells that allow only one decide."""

    def __init__(self, decimal: Decimal | None, note: Callable[[str], None]) -> None:
        self.decimal, self._note = decimal, note

    def settle(self, columns: Iterable[pl.Series], separator: str) -> None:
        """Look at the columns of prices and sizes, before any of them is read."""
        if self.decimal or not (texts := [each for each in columns if each.dtype == pl.String]):
            return
        cells = pl.concat([each.drop_nulls().rename("") for each in texts])
        if not cells.str.contains(",", literal=True).any():
            # 1.234 proves nothing, and may be a size ahead of prices with commas.
            points = cells.filter(cells.str.contains(".", literal=True)).head(1_000)
            self.decimal = Decimal.POINT if not _fits(points, Decimal.COMMA).all() else None
            return
        point, comma = (_fits(cells, decimal) for decimal in (Decimal.POINT, Decimal.COMMA))
        if votes := int((comma & ~point).sum()) - int((point & ~comma).sum()):
            self.decimal = Decimal.COMMA if votes > 0 else Decimal.POINT
        elif len(doubtful := cells.filter(comma & cells.str.contains(",", literal=True))):
            self.decimal = self._by_convention(doubtful[0], separator, cells)

    def read(self, cells: pl.Series) -> pl.Series:
        """Null where a cell is empty, or is no number."""
        if cells.dtype.is_integer() or cells.dtype == pl.Float64:
            return cells.cast(pl.Float64)
        cells, decimal = cells.cast(pl.String), self.decimal or Decimal.POINT
        if decimal == Decimal.POINT:
            numbers = cells.cast(pl.Float64, strict=False)
            if numbers.null_count() == cells.null_count():
                return numbers
        plain = cells.str.replace_all(_DECORATION, "")
        plain = plain.str.replace_all(f"[{_SPELLINGS[decimal][1]}{_SPACES}]", "").str.replace(
            ",", "."
        )
        return plain.set(~_fits(cells, decimal).fill_null(True), None).cast(
            pl.Float64, strict=False
        )

    def _by_convention(self, example: str, separator: str, cells: pl.Series) -> Decimal:
        if separator != ";" or cells.str.contains(".", literal=True).any():
            raise InputError(
                f"the comma in {example!r} may mark decimals or thousands: "
                "give --decimal comma or --decimal point"
            )
        self._note(
            f"{example!r} was read with a decimal comma; --decimal point reads it as thousands"
        )
        return Decimal.COMMA


def _fits(cells: pl.Series, decimal: Decimal) -> pl.Series:
    return cells.str.replace_all(_DECORATION, "").str.contains(_SPELLINGS[decimal][0])
