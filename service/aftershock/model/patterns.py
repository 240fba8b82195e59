"""How rules and mutes name symbols: a symbol, a pattern, or several with commas between."""

from fnmatch import fnmatchcase


def parts_of(patterns: str) -> list[str]:
    return [part for each in patterns.split(",") if (part := each.strip())] or [patterns]


def matches(patterns: str, symbol: str) -> bool:
    """Only `*` and `?` are special, since a symbol may hold brackets, or even a comma.

    >>> [matches("EEE, G*, [X]", each) for each in ("EEE", "GOLD", "[X]", "X")]
    [True, True, True, False]
    """
    return any(
        fnmatchcase(symbol, each.replace("[", "[[]")) for each in {patterns, *parts_of(patterns)}
    )
