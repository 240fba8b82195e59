"""Lotz, "A sparsity test for multivariate Hawkes processes"."""
