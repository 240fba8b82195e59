"""The markets of the checks that every detector must pass. Each must alert on one of them."""

from functools import cache

from tests.support.markets import dirty_market, jumping, small_jumps, to_batch


@cache
def markets():
    """Each has symbols of its own."""
    rising = small_jumps(0, 18_000, 3, 0) | small_jumps(18_000, 25_200, 70, 0)
    return [to_batch(dirty_market(0, 1_800)), jumping(25_200, rising | {17_990: 90})]
