"""Array types, and compiling a function of arrays."""

import numpy as np
from numpy.typing import NDArray

from aftershock.compiling.deferred import cached

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


class NotEnoughEvidenceError(ValueError):
    """Raised when the data cannot support a test. The message says why."""

    def __init__(self, why: str) -> None:
        super().__init__(f"not enough evidence: {why}")


# Such a function may call only what is in its own file: numba's disk cache watches no other.
jitted = cached(nogil=True)
# Also free to reorder sums, so that their last digits depend on the processor.
vectorised = cached(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
