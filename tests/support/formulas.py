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


KERNELS = {
    "exponential": lambda t, beta: beta * np.exp(-beta * t),
    "gamma": lambda t, beta: beta**2 * t * np.exp(-beta * t),
    "pareto": lambda t, beta: beta * (1 + t) ** -(1 + beta),
}


def hawkes_intensity(t, target, sample, model, fit):
    """Lotz's Definition 1, at the times `t`."""
    piece = np.searchsorted(model.knots, t, side="right")
    rate = fit.baseline[target, piece] * np.exp(fit.growth[target] * t / sample.ends[target])
    for source, (times, marks) in enumerate(zip(sample.times, sample.marks, strict=True)):
        delays = t[:, None] - times
        kernel = np.where(delays > 0, KERNELS[model.kernel](np.abs(delays), fit.decay), 0)
        rate = rate + fit.adjacency[target, source] * kernel @ marks
    return rate


def hawkes_compensator(until, target, sample, model, fit):
    """By quadrature between events and knots."""
    cuts = np.unique(np.concatenate([*sample.times, model.knots, np.linspace(0, until, 30)]))
    cuts, (nodes, weights) = cuts[cuts <= until], np.polynomial.legendre.leggauss(10)
    halves = np.diff(cuts)[:, None] / 2
    t = (cuts[:-1, None] + halves * (nodes + 1)).ravel()
    return hawkes_intensity(t, target, sample, model, fit) @ (halves * weights).ravel()


def hawkes_log_likelihood(sample, model, fit):
    """(16)."""
    return sum(
        np.log(hawkes_intensity(times, target, sample, model, fit)).sum()
        - hawkes_compensator(sample.ends[target], target, sample, model, fit)
        for target, times in enumerate(sample.times)
    )
