"""What drives jumps and bursts: Zhao, Hong and Linton, regressions (40) and Tables 17 to 19."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from aftershock.model.days import DaySummary
from aftershock.stats.arrays import NotEnoughEvidenceError
from aftershock.stats.regression import least_squares

FEWEST_DAYS = 20
_LOCAL_LEVEL, _DAILY_LEVEL = 0.001, 0.1

_VARIABLES: dict[str, Callable[[DaySummary], float | None]] = {
    "ads": lambda day: day.news.ads,
    "daily_statistic": lambda day: abs(day.statistic or 0),
    "local_statistic": lambda day: abs(day.local_statistic or 0),
    "positive_news": lambda day: day.news.positive,
    "negative_news": lambda day: day.news.negative,
    "net_positive_news": lambda day: day.news.positive - day.news.negative,
    "net_negative_news": lambda day: day.news.negative - day.news.positive,
    "dv": lambda day: day.liquidity.dv,
    "do": lambda day: day.liquidity.do,
    "ds": lambda day: day.liquidity.ds,
    "npdv": lambda day: day.npdv,
}
TERMS = ("intercept", *_VARIABLES)
_ALWAYS = ("dv", "do", "ds", "npdv")


class Regression(NamedTuple):
    """One of the paper's regressions."""

    outcome: str
    regressors: tuple[str, ...]
    sign: int = 0  # of the day's largest event; 0 takes both


MODELS = {
    "daily": Regression("daily_statistic", ("ads",)),
    "daily_given_local": Regression("daily_statistic", ("ads", "local_statistic")),
    "local": Regression("local_statistic", ("ads",)),
    "local_given_daily": Regression("local_statistic", ("ads", "daily_statistic")),
    "daily_signed": Regression("daily_statistic", ("positive_news", "negative_news")),
    "daily_net": Regression("daily_statistic", ("net_positive_news",)),
    "up_signed": Regression("local_statistic", ("positive_news", "negative_news"), 1),
    "up_net": Regression("local_statistic", ("net_positive_news",), 1),
    "down_signed": Regression("local_statistic", ("positive_news", "negative_news"), -1),
    "down_net": Regression("local_statistic", ("net_negative_news",), -1),
}


def eventful(day: DaySummary) -> bool:
    """The paper keeps the days that have both news and a jump or burst."""
    if day.p_value is None or day.local_p_value is None:
        return False
    return day.news.ads > 0 and (day.local_p_value < _LOCAL_LEVEL or day.p_value < _DAILY_LEVEL)


def regressions(days: Sequence[DaySummary]) -> Iterator[dict[str, Any]]:
    """One row a model. A model that cannot be fitted has no terms, and a reason."""
    for name, model in MODELS.items():
        tested = [
            day for day in days if day.local_statistic and day.local_statistic * model.sign >= 0
        ]
        row = {"model": name, "outcome": model.outcome, "days": len(tested), "r_squared": None}
        try:
            yield row | _fit(model, tested) | {"reason": None}
        except NotEnoughEvidenceError as error:
            yield row | {"terms": {}, "left_out": [], "reason": str(error)}


def _fit(model: Regression, days: Sequence[DaySummary]) -> dict[str, Any]:
    _require(len(days))
    names = (model.outcome, *model.regressors, *_ALWAYS)
    table = {name: np.array([_VARIABLES[name](day) for day in days], float) for name in names}
    # A feed without sizes, quotes or news gives no such regressor; the others still count.
    left_out = [name for name in names[1:] if not _is_usable(table[name])]
    kept = {name: column for name, column in table.items() if name not in left_out}
    complete = np.isfinite(list(kept.values())).all(axis=0)
    _require(int(complete.sum()))
    outcome = kept.pop(model.outcome)[complete]
    fit = least_squares(outcome, {name: column[complete] for name, column in kept.items()})
    terms = {name: term._asdict() for name, term in fit.terms.items()}
    return {"days": len(outcome), "r_squared": fit.r_squared, "terms": terms, "left_out": left_out}


def _is_usable(column: np.ndarray) -> bool:
    known = column[np.isfinite(column)]
    return len(known) > len(column) / 2 and bool(np.ptp(known) > 0)


def _require(days: int) -> None:
    if days < FEWEST_DAYS:
        raise NotEnoughEvidenceError(f"too few days: {days} usable, {FEWEST_DAYS} needed")
