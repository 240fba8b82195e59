from contextlib import closing, suppress

import numpy as np
import psutil

from aftershock.engine.event_model import BETWEEN_SYMBOLS, Crossings
from aftershock.runtime.fitter import Fitter
from aftershock.times import SECOND
from tests.support.markets import tidy_market
from tests.support.servers import eventually


def fitters(parent):
    found = []
    for child in parent.children():
        with suppress(psutil.NoSuchProcess):  # another test's, which has just ended
            found += [child] * (Fitter.__module__ in child.cmdline())
    return found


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
        (process,) = fitters(psutil.Process())
        process.kill()
        assert fitter.edges(window) == expected
    assert fitters(psutil.Process()) == []


def test_a_stop_does_not_wait_for_a_fit_and_the_next_start_does_it(serve):
    server = serve(AFTERSHOCK_REFIT_S="120")
    service = psutil.Process(server.process.pid)
    server.post(tidy_market(3))
    (fitter,) = eventually(lambda: fitters(service))
    fitter.suspend()
    assert server.stop() == 0
    assert not fitter.is_running()
    server.start()
    eventually(lambda: server.get("/v1/graph")["groups"])
