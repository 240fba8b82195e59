"""Array types, and compiling a function of arrays."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class NotEnoughEvidenceError(ValueError):
    """The data cannot support the test. The message says why."""

    def __init__(self, why: str) -> None:
        super().__init__(f"not enough evidence: {why}")


def jitted(function: _Function) -> _Function:
    """It may call only what is in its own file: numba's disk cache watches no other."""
    return cast(_Function, numba.njit(function, cache=True, nogil=True))


def vectorised(function: _Function) -> _Function:
    """As `jitted`, but free to reorder sums, so that their last digits depend on the processor."""
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    return cast(_Function, numba.njit(function, cache=True, nogil=True, **options))
