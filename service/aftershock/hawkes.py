"""Multivariate Hawkes processes, and the test of which coordinate excites which.

Lotz, "A sparsity test for multivariate Hawkes processes".

>>> from aftershock import hawkes
>>> sample = hawkes.simulate([1, 1], [[0, 0], [0.5, 0]], decay=5, end=2_000, seed=1)
>>> tests = hawkes.edge_tests(sample, hawkes.Model(decay=5))
>>> [edge for edge, test in tests.items() if test.p_value < 0.001]  # (target, source)
[(1, 0)]
"""

from aftershock.stats.arrays import NotEnoughEvidenceError
from aftershock.stats.hawkes.fitting import Fit, fit
from aftershock.stats.hawkes.model import Model
from aftershock.stats.hawkes.newton import NotConvergedError
from aftershock.stats.hawkes.sample import Sample
from aftershock.stats.hawkes.simulation import simulate
from aftershock.stats.hawkes.sparsity import SparsityTest, edge_tests, sparsity_test

__all__ = [
    "Fit",
    "Model",
    "NotConvergedError",
    "NotEnoughEvidenceError",
    "Sample",
    "SparsityTest",
    "edge_tests",
    "fit",
    "simulate",
    "sparsity_test",
]
