"""The volatility around each return of a finished series."""

import numpy as np

from aftershock.stats.arrays import Floats

_SIDE = 60  # returns
_CLIP = 3.0
_ROUNDS = 8  # each takes out most of what neighbouring jumps add to each other's estimate


def local_volatility(returns: Floats, floors: Floats) -> Floats:
    """The root mean square of clipped returns just before or just after, whichever is larger.

    A one-sided estimate lags at an open or a burst, and then ordinary returns look like jumps.
    """
    rows = np.arange(len(returns))
    first, end = np.maximum(rows - _SIDE, 0), np.minimum(rows + 1 + _SIDE, len(returns))
    volatility = np.full(len(returns), np.inf)
    for _ in range(_ROUNDS):
        sums = np.concatenate([[0], np.cumsum(np.minimum(returns**2, (_CLIP * volatility) ** 2))])
        before = (sums[rows] - sums[first]) / np.maximum(rows - first, 1)
        after = (sums[end] - sums[rows + 1]) / np.maximum(end - rows - 1, 1)
        volatility = np.sqrt(np.maximum(np.maximum(before, after), floors**2))
    return volatility
