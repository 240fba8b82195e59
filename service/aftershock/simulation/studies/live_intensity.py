"""The live self-excitation and break detectors, with default settings, over runs of three days."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aftershock.engine.engine import Engine
from aftershock.model.alerts import Kind
from aftershock.model.times import DAY, SECOND, parse_time
from aftershock.settings import Settings
from aftershock.simulation.jumpy_days import JumpyDesign, jumpy_day
from aftershock.simulation.studies.base import Figure, Trials, median, share
from aftershock.simulation.studies.live_jumps import OPEN_NS
from aftershock.simulation.volatility import DAY_S

_KINDS = (Kind.SELF_EXCITATION, Kind.JUMP_BREAK)
_DAYS = 3
_LEVEL = 0.0134
_RISE_SECOND = 7_200  # into the second day


def live_intensity(trials: Trials) -> Iterator[Figure]:
    for rate in (10, 40):
        steady, rising = (trials.run(watch_days, JumpyDesign(rate, rise)) for rise in (1.0, 5.0))
        for kind in _KINDS:
            days = [
                any(s // DAY_S == day for s in run[kind]) for run in steady for day in range(_DAYS)
            ]
            yield share(f"{rate} jumps a day", f"days with a {kind} alert", days)
            design = f"{rate} jumps a day, then five times that"
            delays = [[s - DAY_S - _RISE_SECOND for s in run[kind]] for run in rising]
            found = [[delay / 60 for delay in run if 0 <= delay <= DAY_S] for run in delays]
            yield share(design, f"{kind} within a trading day", [bool(run) for run in found])
            yield median(design, f"{kind}: median delay, min", [run[0] for run in found if run])
            yield share(design, f"{kind} more than once", [len(run) > 1 for run in delays])


def watch_days(design: JumpyDesign, rng: np.random.Generator) -> dict[Kind, list[float]]:
    """The trading seconds, from the first open, at which each kind of alert was raised."""
    engine = Engine(Settings())
    rises = design.rise != 1
    plans = (replace(design, rise=1.0), replace(design, rise_second=_RISE_SECOND * rises), design)
    raised: dict[Kind, list[float]] = {kind: [] for kind in _KINDS}
    for day, plan in enumerate(plans):
        ticks = jumpy_day(plan, _LEVEL, rng).to_batch("SV", OPEN_NS + day * DAY)
        for alert in engine.process(ticks):
            if alert.kind in raised:
                days, into_ns = divmod(parse_time(alert.detected_ts) - OPEN_NS, DAY)
                raised[alert.kind].append(days * DAY_S + min(into_ns / SECOND, DAY_S - 1))
    return raised
