"""A finished series, as Bücher, Hoffmann, Vetter and Dette analyse it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel
from scipy.stats import binomtest

from aftershock.analysis.grid import SCALED_THRESHOLD, ReturnGrid
from aftershock.model.times import SECOND, format_time
from aftershock.stats import jump_breaks
from aftershock.stats.arrays import Floats, NotEnoughEvidenceError
from aftershock.stats.jump_activity import FEWEST_EXCEEDANCES
from aftershock.stats.jump_breaks import (
    Break,
    SeededMultipliers,
    change_point,
    cp_tests,
    kscp_test_1,
    tail_integral,
)

_LEVELS = 50


@dataclass(frozen=True)
class BreakOptions:
    """The options of `analyze breaks`."""

    raw: bool = False
    level: float | None = None  # the only jump size to test at
    draws: int = 999
    seed: int = 0

    @cached_property
    def multipliers(self) -> SeededMultipliers:
        """Shared by all the symbols that are tested with these options."""
        return SeededMultipliers(self.seed)


class TailBreak(BaseModel):
    """The test for a break in one tail of the returns."""

    tail: str | None = None
    jumps: int | None = None
    statistic: float | None = None
    p_value: float | None = None
    change_ts: str | None = None
    level: float | None = None
    rate_before: float | None = None
    rate_after: float | None = None
    bootstrap_p_value: float | None = None
    kscp_1_p_value: float | None = None
    reason: str | None = None


class SymbolBreak(TailBreak):
    """One symbol's result: its clearest tail, with the p-value corrected for the tails tested."""

    symbol: str
    step_s: int
    tails: list[TailBreak] = []


def analyse_breaks(symbol: str, grid: ReturnGrid, options: BreakOptions) -> SymbolBreak:
    try:
        grid.check()
    except NotEnoughEvidenceError as error:
        return SymbolBreak(symbol=symbol, step_s=grid.step_s, reason=str(error))
    returns = grid.returns if options.raw else grid.scaled()
    lowest = options.level or (grid.threshold() if options.raw else SCALED_THRESHOLD)
    tails = _test_tails(returns, lowest, grid, options)
    tested = [tail for tail in tails if tail.p_value is not None]
    # Bootstrap p-values tie at their floor; the Kolmogorov ones do not.
    best = min(tested, key=lambda tail: (tail.p_value, tail.kscp_1_p_value), default=tails[0])
    row = SymbolBreak(symbol=symbol, step_s=grid.step_s, tails=tails, **dict(best))
    row.p_value = best.p_value and min(best.p_value * len(tested), 1.0)
    return row


def _test_tails(
    returns: Floats, lowest: float, grid: ReturnGrid, options: BreakOptions
) -> list[TailBreak]:
    rows, testable, step_h = {}, {}, grid.step_s / 3_600
    for tail, sizes in jump_breaks.tails(returns).items():
        try:
            testable[tail] = sizes, _levels(sizes, lowest, options)
        except NotEnoughEvidenceError as error:
            rows[tail] = TailBreak(tail=tail, jumps=int(np.sum(sizes >= lowest)), reason=str(error))
    if testable:
        multipliers = options.multipliers.blocks(options.draws, len(returns))
        breaks = cp_tests(list(testable.values()), step_h, multipliers)
        for (tail, (sizes, _)), found in zip(testable.items(), breaks, strict=True):
            rows[tail] = _describe(tail, sizes, lowest, found, grid, options)
    return [rows[tail] for tail in ("all", "up", "down")]


def _levels(sizes: Floats, lowest: float, options: BreakOptions) -> Floats:
    """Raises if the tail cannot be tested."""
    if (jumps := int(np.sum(sizes >= lowest))) < FEWEST_EXCEEDANCES:
        why = f"{FEWEST_EXCEEDANCES} returns must reach the level, not {jumps}"
        raise NotEnoughEvidenceError(why)
    change_point(sizes, np.array([lowest]), 1)  # there is none if every return is a jump
    highest = lowest if options.level else np.sort(sizes)[-FEWEST_EXCEEDANCES // 2]
    return np.unique(np.geomspace(lowest, highest, _LEVELS))


def _describe(
    tail: str, sizes: Floats, lowest: float, found: Break, grid: ReturnGrid, options: BreakOptions
) -> TailBreak:
    step_h = grid.step_s / 3_600
    before, after = (tail_integral(s, found.level, step_h) for s in np.split(sizes, [found.row]))
    return TailBreak(
        tail=tail,
        jumps=int(np.sum(sizes >= lowest)),
        statistic=found.statistic,
        p_value=max(found.p_value, 0 if options.raw else _unmasked_p_value(sizes, found, grid)),
        bootstrap_p_value=found.p_value,
        change_ts=format_time(int(grid.ts_ns[found.row]) - grid.step_s * SECOND),
        level=found.level,
        rate_before=before,
        rate_after=after,
        kscp_1_p_value=kscp_test_1(sizes, lowest, step_h).p_value,
    )


def _unmasked_p_value(sizes: Floats, found: Break, grid: ReturnGrid) -> float:
    """The same change, among jumps large enough to be seen on both sides of it.

    A rise in volatility hides steady jumps, which after scaling looks like a break.
    """
    usual = max(np.quantile(side, 0.7) for side in np.split(grid.volatility, [found.row]))
    jumps, share = sizes >= found.level, found.row / len(sizes)
    rose = jumps[: found.row].sum() < share * jumps.sum()
    visible = jumps & (sizes * grid.volatility >= found.level * usual)
    if not visible.any():
        return 1.0
    counts = int(visible[: found.row].sum()), int(visible.sum())
    return float(binomtest(*counts, share, alternative="less" if rose else "greater").pvalue)
