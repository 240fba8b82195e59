"""Trading before an event against the day: Zhao, Hong and Linton, section 8.1."""

from aftershock.engine.kernel.observations import Flow
from aftershock.model.days import Liquidity

_SHORTEST_DAY_S = 120
_SHORTEST_SPELL_S = 20  # in a shorter one, any trade is many times the usual pace


def liquidity(lead_up: Flow, day: Flow) -> Liquidity:
    if day.seconds < _SHORTEST_DAY_S:
        return Liquidity()
    return Liquidity(
        dv=_excess(lead_up.volume, lead_up.seconds, day.volume, day.seconds),
        do=_excess(lead_up.imbalances, lead_up.sized_quotes, day.imbalances, day.sized_quotes),
        ds=_excess(lead_up.spreads, lead_up.quotes, day.spreads, day.quotes),
    )


def volume_ratio(start: Flow, end: Flow) -> float | None:
    """The pace of trading between two moments of a day, over that of the day before them."""
    seconds, volume = end.seconds - start.seconds, end.volume - start.volume
    if start.seconds < _SHORTEST_DAY_S or seconds < _SHORTEST_SPELL_S or volume < 0:
        return None
    excess = _excess(volume, seconds, start.volume, start.seconds)
    return None if excess is None else round(1 + excess, 2)


def _excess(total: float, count: float, day_total: float, day_count: float) -> float | None:
    if count <= 0 or day_total <= 0:
        return None
    return round(total / day_total * day_count / count - 1, 4)
