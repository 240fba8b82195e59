"""Text in a CSV file that a spreadsheet would run as a formula. A leading ' stops that.

Text that already starts with such a guard gets another, so that reading undoes writing exactly.
"""

import polars as pl

_FORMULA = r"('*[=+\-@])"


def guarded(text: pl.Series) -> pl.Series:
    """With a ' before each formula.

    >>> guarded(pl.Series(["=A1", "'=A1", "'A", "A-B"])).to_list()
    ["'=A1", "''=A1", "'A", 'A-B']
    """
    return text.str.replace(f"^{_FORMULA}", "'${1}")


def unguarded(text: pl.Series) -> pl.Series:
    # Looking for the mark is much quicker than replacing, and hardly any file has one.
    return text.str.replace(f"^'{_FORMULA}", "${1}") if text.str.starts_with("'").any() else text
