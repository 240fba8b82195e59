"""Ordinary least squares with an intercept and classical standard errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from aftershock.stats.arrays import Floats, NotEnoughEvidenceError


class RegressionTerm(NamedTuple):
    coefficient: float
    standard_error: float
    t: float
    p_value: float


class RegressionFit(NamedTuple):
    terms: dict[str, RegressionTerm]
    r_squared: float


def least_squares(outcome: Floats, regressors: dict[str, Floats]) -> RegressionFit:
    design = np.column_stack([np.ones(len(outcome)), *regressors.values()])
    # Columns differ by orders of magnitude: a daily variance stands beside a test statistic.
    norms = np.linalg.norm(design, axis=0)
    freedom = len(outcome) - design.shape[1]
    if freedom < 1 or not norms.all() or np.linalg.matrix_rank(design / norms) < design.shape[1]:
        raise NotEnoughEvidenceError("the regressors are collinear")
    solver = np.linalg.pinv(design / norms) / norms[:, None]
    coefficients = solver @ outcome
    residual = float(np.sum((outcome - design @ coefficients) ** 2))
    if residual <= 1e-20 * np.sum(outcome**2):
        raise NotEnoughEvidenceError(
            "the outcome is constant, or an exact function of the regressors"
        )
    errors = np.sqrt(residual / freedom * np.sum(solver**2, axis=1))
    t = coefficients / errors
    rows = np.column_stack([coefficients, errors, t, 2 * special.stdtr(freedom, -np.abs(t))])
    terms = dict(
        zip(["intercept", *regressors], map(RegressionTerm._make, rows.tolist()), strict=True)
    )
    return RegressionFit(terms, 1 - residual / float(np.sum((outcome - outcome.mean()) ** 2)))
