"""The fields of a day's summary, the same way for a finished day and for the running one."""

from typing import Any

import numpy as np

from aftershock.stats.arrays import Floats
from aftershock.stats.durations import Variation
from aftershock.stats.levels import family_p_value, one_sided_p_value

FEWEST_EVENTS = 10


def daily_figures(variation: Variation) -> dict[str, Any]:
    figures: dict[str, Any] = {"events": variation.events}
    figures |= {"dv": variation.dv, "dv_c": variation.dv_c, "rv": variation.rv}
    if variation.events >= FEWEST_EVENTS:
        statistic = variation.daily_statistic
        figures |= {"statistic": statistic, "p_value": one_sided_p_value(statistic)}
    return figures


def local_figures(variation: Variation, returns: Floats, alpha: float) -> dict[str, Any]:
    """`returns` need hold only the day's largest events."""
    if variation.events < FEWEST_EVENTS:
        return {}
    largest = float(variation.local_statistics(returns)[np.abs(returns).argmax()])
    daily, local = variation.daily_jump_variation, variation.local_jump_variation(returns, alpha)
    return {
        "local_statistic": largest,
        "local_p_value": family_p_value(largest, variation.events),
        "jv_daily": daily,
        "jv_local": local,
        "burst_share": daily - local,
    }
