"""The Wald-Wolfowitz runs test, with which Zhao, Hong and Linton look for clustering (Table 16)."""

import math

import numpy as np

from aftershock.stats.arrays import Booleans, NotEnoughEvidenceError


def runs_statistic(marked: Booleans) -> float:
    """About standard normal for independent days; negative when the marked ones cluster.

    >>> round(runs_statistic(np.repeat([True, False], 10)), 2)
    -4.14
    """
    days, hits = len(marked), int(marked.sum())
    if min(hits, days - hits) < 2:
        raise NotEnoughEvidenceError(f"{hits} of {days} days are marked; it takes two of each kind")
    runs = 1 + int(np.sum(marked[1:] != marked[:-1]))
    mean = 1 + 2 * hits * (days - hits) / days
    return (runs - mean) / math.sqrt((mean - 1) * (mean - 2) / (days - 1))
