"""Section 5 of Bücher, Hoffmann, Vetter and Dette. The file beside this holds Tables 1 and 2."""

import csv
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from aftershock.simulation.jump_processes import BREAK_STEPS, Breaking, breaking_returns
from aftershock.simulation.studies.base import Figure, Trials, median, share
from aftershock.stats.arrays import Floats
from aftershock.stats.jump_breaks import (
    Multipliers,
    change_point,
    cp_test,
    kscp_test_1,
    kscp_test_2,
)

LEVEL = 0.05
_DRAWS = 250
_PROCESSES = {False: "pure jump", True: "with diffusion"}
# With diffusion, levels are in units of √Δ.
_SIZE_LEVELS = {False: (0.1, 0.15, 0.25, 1, 2), True: (2, 3.5, 6.5, 7)}
_POWER_LEVELS = {False: (0.05, 0.25, 1, 4), True: (1, 2, 3.5, 7, 20)}


def break_sizes(trials: Trials) -> Iterator[Figure]:
    with (
        Path(__file__).with_name("buecher_hoffmann_vetter_dette.csv").open(encoding="utf-8") as file
    ):
        paper = {
            (row["table"], row["days"], row["test"]): row["size"] for row in csv.DictReader(file)
        }
    for diffusive, days in product(_PROCESSES, (50, 75, 100, 150, 250)):
        table = "2" if diffusive else "1"
        runs = trials.run(_all_tests, Breaking(days, diffusive))
        for test in runs[0]:
            size = float(paper[table, str(days), test])
            yield share(f"Table {table}, {days} days", test, [run[test] for run in runs], size)


def break_power(trials: Trials) -> Iterator[Figure]:
    for (diffusive, process), days in product(_PROCESSES.items(), (50, 250)):
        base, name = Breaking(days, diffusive, factor=2.5), f"{process}, {days} days"
        for factor in (1.5, 2.5, 4):
            rejected = trials.run(_coarse_cp_test, replace(base, factor=factor))
            yield share(f"Figure 1, {name}", f"CP-Test, β to {factor}", rejected)
        for at in (0.1, 0.25, 0.5, 0.75, 0.9):
            rejected = trials.run(_coarse_cp_test, replace(base, at=at))
            yield share(f"Figure 2, {name}", f"CP-Test, θ₀ = {at}", rejected)
        runs = trials.run(_pointwise_tests, base, _POWER_LEVELS[diffusive])
        for test in sorted(runs[0], key=lambda test: test[:11]):
            yield share(f"Figure 3, {name}", test, [run[test] for run in runs])
    for at in (0.5, 0.75):
        errors = trials.run(_change_point_errors, Breaking(250, True, 4, at))
        for name in errors[0]:
            yield median(f"Figure 4, θ₀ = {at}", f"median error, {name}", [e[name] for e in errors])


@cache
def _multipliers() -> list[Multipliers]:
    """One set serves every path, as the exceedances fall on other weights each time."""
    return [Multipliers.of(np.random.default_rng(0).standard_normal((_DRAWS, BREAK_STEPS)))]


def _unit(model: Breaking) -> float:
    return math.sqrt(model.step) if model.diffusive else 1.0


def _fine_grid(model: Breaking) -> Floats:
    levels = np.linspace(2, 100, 197) if model.diffusive else np.linspace(0.05, 10, 200)
    return _unit(model) * levels


def _all_tests(model: Breaking, rng: np.random.Generator) -> dict[str, bool]:
    test = cp_test(breaking_returns(model, rng), _fine_grid(model), model.step, _multipliers())
    return {"CP-Test": test.p_value < LEVEL} | _pointwise_tests(
        model, _SIZE_LEVELS[model.diffusive], rng
    )


def _pointwise_tests(
    model: Breaking, levels: tuple[float, ...], rng: np.random.Generator
) -> dict[str, bool]:
    returns, rejected = breaking_returns(model, rng), {}
    for z in levels:
        arguments = (returns, z * _unit(model), model.step)
        any_jump = returns.max() >= z * _unit(model)
        rejected[f"KSCP-Test 1 at {z}"] = any_jump and kscp_test_1(*arguments).p_value < LEVEL
        rejected[f"KSCP-Test 2 at {z}"] = (
            any_jump and kscp_test_2(*arguments, _multipliers()).p_value < LEVEL
        )
    return rejected


def _coarse_cp_test(model: Breaking, rng: np.random.Generator) -> bool:
    levels = _unit(model) * (2.5 if model.diffusive else 0.2) * np.arange(1.0, 21)
    return cp_test(breaking_returns(model, rng), levels, model.step, _multipliers()).p_value < LEVEL


def _change_point_errors(model: Breaking, rng: np.random.Generator) -> dict[str, float]:
    returns = breaking_returns(model, rng)
    grids = {f"at {z}": np.array([z * _unit(model)]) for z in _SIZE_LEVELS[True]}
    return {
        name: abs(change_point(returns, levels, model.step)[1] / BREAK_STEPS - model.at)
        for name, levels in ({"over the grid": _fine_grid(model)} | grids).items()
    }
