"""Finished periods, as Boswijk, Laeven and Yang analyse them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy.stats import false_discovery_control

from aftershock.analysis.grid import SCALED_THRESHOLD, ReturnGrid
from aftershock.model.times import SECOND, format_time
from aftershock.stats.arrays import Floats, NotEnoughEvidenceError
from aftershock.stats.jump_activity import INDICATOR, SMOOTH, activity_index
from aftershock.stats.levels import one_sided_p_value
from aftershock.stats.self_excitation import (
    Excitation,
    Ratio,
    category,
    triggers_between,
    two_stage,
)

_WINDOWS_IN_A_PERIOD = 5
_SIGNS = {"up": 1, "down": -1}


@dataclass(frozen=True)
class ExcitationOptions:
    """The options of `analyze excitation`."""

    longest_window_s: float
    window_s: float | None = None
    min_jump: float | None = None
    threshold: float | None = None
    activity_index: float | None = None
    period_s: float | None = None
    scaled: bool = False
    smooth: bool = False


class ExcitationVerdict(BaseModel):
    """The outcome of the test for self-excitation, or the reason why there is none."""

    triggers: int = 0
    statistic: float | None = None
    p_value: float | None = None
    category: int | None = None
    reason: str | None = None


class ExcitationPeriod(ExcitationVerdict):
    """The analysis of one symbol over one period."""

    symbol: str
    start_ts: str | None = None
    end_ts: str | None = None
    step_s: int
    window_s: int | None = None
    threshold: float | None = None
    min_jump: float | None = None
    activity_index: float | None = None
    bonferroni_p_value: float | None = None
    benjamini_hochberg_p_value: float | None = None
    published_statistic: float | None = None
    dampening_p_value: float | None = None
    simulated_p_value: float | None = None
    ratio: dict[str, float] | None = None
    two_stage: str | None = None
    bands: list[dict[str, Any]] = []
    signs: list[dict[str, Any]] = []


def analyse_excitation(
    symbol: str, grid: ReturnGrid, options: ExcitationOptions
) -> list[ExcitationPeriod]:
    rows = []
    for period in grid.periods(options.period_s):
        rows.append(row := ExcitationPeriod(symbol=symbol, step_s=grid.step_s))
        try:
            _fill(row, period, options)
        except NotEnoughEvidenceError as error:
            row.reason = str(error)
    tested = [(row, row.p_value) for row in rows if row.p_value is not None]
    adjusted = false_discovery_control([p_value for _, p_value in tested])
    for (row, p_value), discovery in zip(tested, adjusted.tolist(), strict=True):
        row.bonferroni_p_value = min(p_value * len(tested), 1.0)
        row.benjamini_hochberg_p_value = discovery
    return rows


def _fill(row: ExcitationPeriod, grid: ReturnGrid, options: ExcitationOptions) -> None:
    """As far as the evidence goes."""
    if len(grid.returns):
        row.start_ts = format_time(int(grid.ts_ns[0]) - grid.step_s * SECOND)
        row.end_ts = format_time(int(grid.ts_ns[-1]))
    grid.check()
    share_s = len(grid.returns) * grid.step_s / _WINDOWS_IN_A_PERIOD
    window = max(
        round((options.window_s or min(share_s, options.longest_window_s)) / grid.step_s), 1
    )
    returns = grid.scaled() if options.scaled else grid.returns
    row.window_s = window * grid.step_s
    row.threshold = options.threshold or (SCALED_THRESHOLD if options.scaled else grid.threshold())
    row.min_jump = options.min_jump or _one_a_window(grid, window)
    row.activity_index = options.activity_index or _activity_index(returns, row.threshold)
    triggers = triggers_between(grid.returns, row.min_jump)
    test = Excitation(returns, row.threshold, row.activity_index, window, triggers)
    test = replace(test, weighting=SMOOTH if options.smooth else INDICATOR)
    row.bands = _bands(test, grid.returns, row.min_jump)
    row.signs = _signs(test, grid.returns, row.min_jump)
    for field, value in _verdict(test):
        setattr(row, field, value)
    if row.statistic is not None:
        row.published_statistic = test.statistic()
        row.dampening_p_value = one_sided_p_value(-row.statistic)
        row.simulated_p_value = test.simulated_p_value(np.random.default_rng(0))
        if ratio := _ratio(test):
            row.ratio, row.two_stage = ratio._asdict(), two_stage(row.statistic, ratio)


def _activity_index(returns: Floats, threshold: float) -> float:
    """β is a limit for small jumps. If sizes run out before twice the threshold, look nearer it."""
    with suppress(NotEnoughEvidenceError):
        return activity_index(returns, threshold)
    return activity_index(returns, threshold, factor=1.25)


def _one_a_window(grid: ReturnGrid, window: int) -> float:
    """Triggers that crowd each other's windows cancel, so take only the largest jumps."""
    sizes = np.sort(np.abs(grid.returns))
    return max(float(sizes[-max(len(sizes) // window, 1)]), grid.threshold())


def _verdict(test: Excitation) -> ExcitationVerdict:
    try:
        statistic = test.overlap_statistic()
    except NotEnoughEvidenceError as error:
        return ExcitationVerdict(triggers=len(test.usable), reason=str(error))
    return ExcitationVerdict(
        triggers=len(test.usable),
        statistic=statistic,
        p_value=one_sided_p_value(statistic),
        category=category(statistic, _ratio(test)),
    )


def _ratio(test: Excitation) -> Ratio | None:
    with suppress(NotEnoughEvidenceError):
        return test.ratio()
    return None


def _bands(test: Excitation, returns: Floats, min_jump: float) -> list[dict[str, Any]]:
    return [
        {"from": low, "to": high if high < math.inf else None}
        | _verdict(replace(test, triggers=triggers_between(returns, low, high))).model_dump()
        for low, high in pairwise((min_jump, 2 * min_jump, 4 * min_jump, math.inf))
    ]


def _signs(test: Excitation, returns: Floats, min_jump: float) -> list[dict[str, Any]]:
    cells = []
    for cause, effect in product(_SIGNS, repeat=2):
        triggers = triggers_between(returns, min_jump, sign=_SIGNS[cause])
        verdict = _verdict(replace(test, triggers=triggers, sign=_SIGNS[effect]))
        reading = "reinforcement" if cause == effect else "correction"
        cells.append({"jump": cause, "intensity": effect, "reading": reading} | dict(verdict))
    return cells
