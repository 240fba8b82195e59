"""Adjustments, as a producer would send them."""

from tests.support.markets import at


def adjustment(second, ratio, symbol="XYZ", **fields):
    return {"type": "adjustment", "symbol": symbol, "ts": at(second), "ratio": ratio} | fields
