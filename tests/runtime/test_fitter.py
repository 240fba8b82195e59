from contextlib import closing

import numpy as np
import psutil

from aftershock.engine.event_model import BETWEEN_SYMBOLS, Crossings
from aftershock.runtime.fitter import Fitter
from aftershock.times import SECOND


def fitters():
    return [each for each in psutil.Process().children() if Fitter.__module__ in each.cmdline()]


def test_it_fits_as_we_would_and_outlives_its_process():
    rng = np.random.default_rng(0)
    leads_ns = np.sort(rng.integers(3_600 * SECOND, size=300))
    window = {
        name: Crossings(leads_ns + lag_ns, rng.integers(SECOND, size=300))
        for name, lag_ns in (("A", 0), ("B", SECOND // 5))
    }
    expected = BETWEEN_SYMBOLS.edges(window)
    assert max(edge.statistic for edge in expected) > 100
    with closing(Fitter()) as fitter:
        assert fitter.edges(window) == expected
        (process,) = fitters()
        process.kill()
        assert fitter.edges(window) == expected
    assert fitters() == []
