"""Whole columns of epoch numbers, as event time."""

import numpy as np
from numpy.typing import NDArray

from aftershock.model.times import EPOCH_UNITS, NEVER, epoch_unit


def epochs_to_ns(values: NDArray[np.int64] | NDArray[np.float64]) -> NDArray[np.int64]:
    """`parse_time` for a column of finite epoch numbers."""
    if values.dtype.kind == "i" and len(values):
        lowest, highest = int(values.min()), int(values.max())
        usual = epoch_unit(lowest)
        if lowest >= 0 and epoch_unit(highest) == usual and highest <= NEVER // usual:
            return np.asarray(values, np.int64) * usual
    bounds, units = np.array(EPOCH_UNITS).T
    inside = np.clip(values, 0, NEVER)
    unit = units[np.searchsorted(bounds[:-1], inside, side="right")]
    inside = np.minimum(inside, NEVER // unit)
    if values.dtype.kind == "i":
        return np.asarray(inside * unit, dtype=np.int64)
    return np.asarray(np.rint(inside * (unit / 1_000)), dtype=np.int64) * 1_000
