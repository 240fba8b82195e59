"""Values that a row leaves to the symbol's earlier rows, which may be in an earlier block."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.model.errors import InputError


class ForwardFill:
    """Fills each null in some columns with the symbol's latest value, across blocks."""

    def __init__(self) -> None:
        self._latest: list[pl.DataFrame] = []

    @property
    def is_used(self) -> bool:
        return bool(self._latest)

    def filled(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`frame` has a `symbol` and those columns. Gives them as they stand after each row."""
        return self._with_earlier(frame).tail(len(frame))

    def before(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Gives them as they stood before each row."""
        rows = self._with_earlier(frame)
        return rows.with_columns(pl.exclude("symbol").shift().over("symbol")).tail(len(frame))

    def _with_earlier(self, frame: pl.DataFrame) -> pl.DataFrame:
        rows = pl.concat([*self._latest, frame], how="diagonal_relaxed")
        rows = rows.with_columns(pl.exclude("symbol").forward_fill().over("symbol"))
        self._latest = [rows.unique("symbol", keep="last")]
        return rows


def require_oldest_first(ts_ns: NDArray[np.int64]) -> None:
    steps = np.diff(ts_ns)
    if np.sum(steps < 0) > 2 * np.sum(steps > 0):
        raise InputError("its rows depend on those before them, and so must be oldest first")
