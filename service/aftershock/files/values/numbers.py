"""Numbers as people write them: with a decimal point or comma, and groups of thousands."""

from collections.abc import Callable, Iterable
from itertools import chain

import polars as pl

from aftershock.files.options import Decimal, FileError

_DECORATION = r"^[$€£¥]\s?|\s?[$€£¥]$"
_SPACES = r" '\u{2019}\xa0\u{202f}"
_EXPONENT = r"([eE][+-]?\d+)?"
# Each spelling's pattern, and the marks that it puts between thousands.
_SPELLINGS = {
    Decimal.POINT: (rf"^[+-]?(\d*|[1-9]\d{{0,2}}([,{_SPACES}]\d{{3}})+)(\.\d*)?{_EXPONENT}$", ","),
    Decimal.COMMA: (rf"^[+-]?(\d*|[1-9]\d{{0,2}}([.{_SPACES}]\d{{3}})+)(,\d*)?{_EXPONENT}$", "."),
}

Columns = Iterable[pl.Series]


class NumberReader:
    """The reader of one file's numbers. The cells that allow only one decimal mark decide it."""

    def __init__(self, decimal: Decimal | None, note: Callable[[str], None]) -> None:
        self.decimal, self._note = decimal, note

    def settle(
        self,
        columns: Columns,
        separator: str,
        whole_file: Callable[[], Iterable[Columns]] = lambda: (),
    ) -> None:
        """Look at the columns of prices and sizes, before any of them is read."""
        if self.decimal:
            return
        marked = _marked(columns)
        if not len(marked):
            return
        if separator == "," and not marked.str.contains(",", literal=True).any():
            self.decimal = Decimal.POINT
            return
        proofs = map(_proven, chain([marked], map(_marked, whole_file())))
        self.decimal = next(filter(None, proofs), None) or self._by_convention(marked, separator)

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

    def _by_convention(self, marked: pl.Series, separator: str) -> Decimal | None:
        """For a file whose every mark has three digits after it."""
        doubtful = marked.filter(_fits(marked, Decimal.POINT))
        commas = doubtful.filter(doubtful.str.contains(",", literal=True))
        if len(commas) and (separator != ";" or len(commas) < len(doubtful)):
            raise FileError(
                f"the comma in {commas[0]!r} may mark decimals or thousands: "
                "give --decimal comma or --decimal point",
                decimal=Decimal.POINT if separator == "," else Decimal.COMMA,
            )
        if not len(doubtful):
            return None
        decimal, other = (
            (Decimal.COMMA, Decimal.POINT) if len(commas) else (Decimal.POINT, Decimal.COMMA)
        )
        if separator == ";":
            self._note(
                f"{doubtful[0]!r} was read as a decimal; --decimal {other} reads it as thousands"
            )
        return decimal


def _marked(columns: Columns) -> pl.Series:
    texts = [each.rename("") for each in columns if each.dtype == pl.String]
    cells = pl.concat([pl.Series(dtype=pl.String), *texts])
    return cells.filter(cells.str.contains("[.,]"))


def _proven(marked: pl.Series) -> Decimal | None:
    point, comma = (_fits(marked, decimal) for decimal in (Decimal.POINT, Decimal.COMMA))
    votes = int((comma & ~point).sum()) - int((point & ~comma).sum())
    return Decimal.COMMA if votes > 0 else Decimal.POINT if votes else None


def _fits(cells: pl.Series, decimal: Decimal) -> pl.Series:
    return cells.str.replace_all(_DECORATION, "").str.contains(_SPELLINGS[decimal][0])
