"""The CP-Test against the dense formula: `python -m tests.bench.breaks`."""

import statistics
import timeit

import numpy as np

from aftershock.simulation.jump_processes import BREAK_STEPS, Breaking, breaking_returns
from aftershock.stats.jump_breaks import Multipliers, bootstrap, cp_test
from tests.support.formulas import dense_cp_bootstrap, dense_cp_statistic


def compare(model, levels):
    rng = np.random.default_rng(0)
    arguments = (breaking_returns(model, rng), levels, model.step)
    weights = rng.standard_normal((250, BREAK_STEPS))
    dense = dense_cp_bootstrap(*arguments, weights)
    difference = np.abs(bootstrap(*arguments, Multipliers.of(weights)) - dense).max()
    ours_s, dense_s = (
        statistics.median(timeit.repeat(run, number=1, repeat=3))
        for run in (
            lambda: cp_test(*arguments, [Multipliers.of(weights)]),
            lambda: (dense_cp_statistic(*arguments), dense_cp_bootstrap(*arguments, weights)),
        )
    )
    print(f"{model}: {ours_s:.3f} s against {dense_s:.1f} s, {dense_s / ours_s:.0f} times faster;")
    print(f"  the draws differ by at most {difference:.0e}")


if __name__ == "__main__":
    compare(Breaking(), np.linspace(0.05, 10, 200))
    compare(Breaking(diffusive=True), np.linspace(2, 100, 200) * Breaking().step ** 0.5)
