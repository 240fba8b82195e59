"""Trades that were cancelled, and the records that say so."""

import polars as pl

from aftershock.files.columns.unused import WATCHED
from aftershock.files.formats.splitting import LINE
from aftershock.files.reading import Reading

_NO = r"(?i)^(0+([.,]0+)?|f|false|n|no)$"
_CORRECTED = r"^0*1([.,]0+)?$"  # TAQ's code for a trade that now holds the corrected figures
_SAYS_SO = r"(?i)^(trade.?)?(cancel(l?ed|lation)?|canc|bust(ed)?)$"


def without_withdrawn(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    marks = []
    for name in frame.columns:
        if name in ("correction", "cancelled"):
            stands = f"{_NO}|{_CORRECTED}" if name == "correction" else _NO
            marks.append(~pl.col(name).cast(pl.String).str.contains(stands))
        elif name == "type" or name.startswith(WATCHED):
            # Few values differ, and a search of every row would slow the ordinary file.
            words = frame[name].unique().cast(pl.String)
            if len(found := words.filter(words.str.contains(_SAYS_SO))):
                marks.append(pl.col(name).cast(pl.String).is_in(found.implode()))
    if not marks:
        return frame
    is_withdrawn = pl.any_horizontal(marks).fill_null(False)
    lines = frame.filter(is_withdrawn)[LINE].to_numpy()
    reading.skip("withdrawn", "a trade that was cancelled, or a record of that", lines)
    return frame.filter(~is_withdrawn)
