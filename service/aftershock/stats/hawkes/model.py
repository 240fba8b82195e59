"""The specification of a Hawkes model to fit."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from aftershock.stats.arrays import Integers
from aftershock.stats.hawkes.kernels import KERNELS, KernelName

_CHOICES = {
    "kernel": tuple(KERNELS),
    "baseline": ("constant", "exponential", "piecewise"),
    "pooling": ("clock", "likelihood"),
}


@dataclass(frozen=True)
class Model:
    """The form of a Hawkes process to fit.

    λ_k(t) = μ_k(t) + Σ_l α_kl Σ x_i Φ(t - t_i), over the earlier events of l with marks x_i.

    decay: the kernel's β, per unit of the samples' time.
    baseline: μ_k is m, or m exp(κ t / end), or a level between each two `knots`.
    structure: a label for each α[target, source]. 0 holds it at zero; equal labels are tied.
    baseline_ties: a label for each coordinate; equal labels share a baseline.
    fit_decay: search for β, within a factor of 100 of `decay`.
    pooling: add several samples onto one clock, (6), or sum their likelihoods.
    """

    decay: float
    _: KW_ONLY
    kernel: KernelName = "exponential"
    baseline: Literal["constant", "exponential", "piecewise"] = "constant"
    knots: ArrayLike = ()
    structure: ArrayLike | None = None
    baseline_ties: Sequence[int] | None = None
    fit_decay: bool = False
    pooling: Literal["clock", "likelihood"] = "clock"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}")
        if not 0 < self.decay < math.inf:
            raise ValueError("decay must be a number above zero")
        if self.baseline != "piecewise" and np.size(self.knots):
            raise ValueError("only a piecewise baseline takes knots")
        if not np.all(np.isfinite(np.asarray(self.knots, float))):
            raise ValueError("knots must be finite times")


def edge_labels(model: Model, size: int) -> Integers:
    if model.structure is None:
        return np.arange(1, size**2 + 1).reshape(size, size)
    labels = np.asarray(model.structure)
    if labels.shape != (size, size) or labels.dtype.kind not in "iu" or labels.min() < 0:
        raise ValueError(f"structure must be {size} by {size} whole numbers, from 0")
    return labels.astype(np.int64)


def baseline_labels(model: Model, size: int) -> Integers:
    labels = np.arange(size) if model.baseline_ties is None else np.array(model.baseline_ties)
    if labels.shape != (size,):
        raise ValueError(f"baseline_ties must have {size} labels")
    return np.unique(labels, return_inverse=True)[1]
