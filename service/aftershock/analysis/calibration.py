"""What each false-alarm level would have raised on past ticks, and what it would have found."""

from collections import Counter
from collections.abc import Callable, Iterable
from statistics import median

import numpy as np
from pydantic import BaseModel

from aftershock.analysis.planting import planted_p_values
from aftershock.analysis.replay import Replay
from aftershock.analysis.split import groups
from aftershock.engine.kernel.calendars import trading_days
from aftershock.engine.status import SymbolStatus
from aftershock.model.errors import InputError
from aftershock.model.events import Batch
from aftershock.settings import Settings

LEVELS = (0.1, 0.01, 1e-3, 1e-4, 1e-6, 1e-9, 1e-12)
SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # in sampling thresholds
PASSES = len(LEVELS) + len(SIZES)
FOUND_SHARE = 0.9
_ALPHAS = [name for name in Settings.model_fields if name.endswith("_alpha")]
_FEWEST_PLANTS = 5


class Level(BaseModel):
    level: float
    settings: dict[str, float]
    days: int
    alerts: int
    alerts_per_day: float
    by_kind: dict[str, int]
    planted: int = 0  # jumps of each size
    found_by_size: dict[int, float] = {}
    finds_thresholds: int | None = None  # the smallest size that is found nine times in ten
    finds_bp: float | None = None  # the same, for the median symbol
    chosen: bool = False


def calibrate(
    ticks: Iterable[Batch], settings: Settings, alerts_per_day: float, advance: Callable[[], None]
) -> list[Level]:
    """`ticks` are gone through up to `PASSES` times, and `advance` is called after each."""
    if not (days := _count_days(ticks, settings)):
        raise InputError("no ticks fall within a trading day")
    levels = []
    for level in LEVELS:
        alphas = _alphas(level)
        run = Replay(_with(settings, alphas)).run(ticks)
        kinds = Counter(alert.kind.value for alert in run.alerts())
        count = kinds.total()
        levels.append(
            Level(
                level=level,
                settings=alphas,
                days=days,
                alerts=count,
                alerts_per_day=round(count / days, 2),
                by_kind=kinds,
            )
        )
        advance()
    _measure_power(
        ticks, _with(settings, _alphas(LEVELS[0])), run.engine.statuses().values(), levels, advance
    )
    if within := next((each for each in levels if each.alerts <= alerts_per_day * days), None):
        within.chosen = True
    return levels


def _alphas(level: float) -> dict[str, float]:
    """`level` is `jump_alpha`, and the others keep the proportions of their defaults."""
    defaults = {name: Settings.model_fields[name].default for name in _ALPHAS}
    scaled = {name: default * level / defaults["jump_alpha"] for name, default in defaults.items()}
    return {name: float(f"{min(max(alpha, 1e-12), 0.5):.1g}") for name, alpha in scaled.items()}


def _with(settings: Settings, alphas: dict[str, float]) -> Settings:
    return Settings(**dict(settings) | alphas)


def _count_days(ticks: Iterable[Batch], settings: Settings) -> int:
    """A date with under a hundredth of the usual ticks is a stray timestamp."""
    counts: Counter[int] = Counter()
    for batch in (each[each.is_tick()] for each in ticks):
        for code, rows in groups(batch.columns.symbol.astype(np.int64)):
            days = trading_days(
                settings.for_symbol(batch.symbols[code]).calendar, batch.columns.ts_ns[rows]
            )
            counts.update(
                dict(
                    zip(
                        *(each.tolist() for each in np.unique(days[days >= 0], return_counts=True)),
                        strict=True,
                    )
                )
            )
    return sum(count >= counts.total() / len(counts) / 100 for count in counts.values())


def _measure_power(
    ticks: Iterable[Batch],
    loosest: Settings,
    statuses: Iterable[SymbolStatus],
    levels: list[Level],
    advance: Callable[[], None],
) -> None:
    units = {
        s.symbol: (s.sampling_threshold, s.price)
        for s in statuses
        if s.sampling_threshold and s.price
    }
    for size in SIZES:
        p_values = planted_p_values(
            ticks, loosest, {symbol: size * unit for symbol, (unit, _) in units.items()}
        )
        advance()
        if len(p_values) < _FEWEST_PLANTS:
            return
        for level in levels:
            level.planted = len(p_values)
            level.found_by_size[size] = share = round(
                float(np.mean(np.less_equal(p_values, level.level))), 3
            )
            if share >= FOUND_SHARE and level.finds_thresholds is None:
                level.finds_thresholds = size
                level.finds_bp = float(
                    f"{median(1e4 * size * unit / price for unit, price in units.values()):.2g}"
                )
        if all(level.finds_thresholds for level in levels):
            return
