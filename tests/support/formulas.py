"""The papers' formulas, written plainly, to check the fast forms against."""

import numpy as np


def dense_cp_statistic(returns, levels, step):
    """The supremum of |T_n|, (1.3), over every change point and level."""
    counts = np.cumsum(returns[:, None] >= levels, axis=0)
    theta = np.arange(1, len(returns) + 1)[:, None] / len(returns)
    return np.abs(counts - theta * counts[-1]).max() / np.sqrt(len(returns) * step)


def dense_cp_bootstrap(returns, levels, step, weights):
    """Theorem 3.4, for each row of weights."""
    exceeds = returns[:, None] >= levels
    centred = exceeds - exceeds.mean(axis=0)
    theta = np.arange(1, len(returns) + 1)[:, None] / len(returns)
    sums = (np.cumsum(row[:, None] * centred, axis=0) for row in weights)
    suprema = [np.abs(each - theta * each[-1]).max() for each in sums]
    return np.array(suprema) / np.sqrt(len(returns) * step)
