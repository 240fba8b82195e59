"""The live engine on the days of Zhao, Hong and Linton: default settings, a cold start each day."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from aftershock.engine.engine import Engine
from aftershock.model.alerts import Kind
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings
from aftershock.simulation.studies.base import Figure, Trials, median, share
from aftershock.simulation.volatility import BURST_S, DAY_S, JUMP_SHARES, Design, simulate_day

OPEN_NS = parse_time("2024-01-02T14:30:00Z")
_FEEDS = {"trades and quotes": True, "trades only": False}
_FIRST_HALF_HOUR_S = 1_800


class DayOutcome(NamedTuple):
    any_jump: bool
    any_burst: bool
    found_jump: bool
    burst_second: int | None
    burst_delay_s: float | None


def live_jumps(trials: Trials) -> Iterator[Figure]:
    for (feed, quotes), design in product(_FEEDS.items(), (Design(1), Design(2))):
        calm = trials.run(watch_day, design, quotes)
        model = f"SV{design.factors}F"
        yield share(f"{model}, {feed}", "days with a jump alert", [d.any_jump for d in calm])
        jumpy = trials.run(watch_day, Design(design.factors, JUMP_SHARES["medium"]), quotes)
        yield share(f"{model}J, {feed}", "medium jumps found", [d.found_jump for d in jumpy])


def live_bursts(trials: Trials) -> Iterator[Figure]:
    for feed, quotes in _FEEDS.items():
        calm = trials.run(watch_day, Design(), quotes)
        yield share(f"SV1F, {feed}", "days with a burst alert", [d.any_burst for d in calm])
        for name, factor in (("doubled", 2.0), ("tripled", 3.0)):
            days = trials.run(watch_day, Design(burst_factor=factor), quotes)
            design = f"SV1F, {name} returns, {feed}"
            delays = [day.burst_delay_s for day in days if day.burst_delay_s is not None]
            later = [day for day in days if (day.burst_second or 0) >= _FIRST_HALF_HOUR_S]
            yield share(design, "bursts found", [d.burst_delay_s is not None for d in days])
            found_later = [day.burst_delay_s is not None for day in later]
            yield share(design, "bursts found, after the first half hour", found_later)
            yield median(design, "median delay, s", delays)
            yield share(design, "days with a jump alert", [day.any_jump for day in days])


def watch_day(design: Design, quotes: bool, rng: np.random.Generator) -> DayOutcome:
    day = simulate_day(design, rng)
    alerts = Engine(Settings()).process(day.to_batch("SV", OPEN_NS, quotes))
    jumps_s = [_second(alert.ts) for alert in alerts if alert.kind == Kind.JUMP]
    bursts_s = [_second(alert.detected_ts) for alert in alerts if alert.kind == Kind.BURST]
    # A jump shows in the first tick after it; a burst's last ticks are judged a little after it.
    shown_s = day.second[day.second >= (DAY_S if day.jump_second is None else day.jump_second)][:1]
    delays_s = [] if day.burst_second is None else [s - day.burst_second for s in bursts_s]
    return DayOutcome(
        any_jump=bool(jumps_s),
        any_burst=bool(bursts_s),
        found_jump=any(abs(second - shown) <= 1 for second in jumps_s for shown in shown_s),
        burst_second=day.burst_second,
        burst_delay_s=next((delay for delay in delays_s if 0 <= delay <= BURST_S + 60), None),
    )


def _second(ts: str) -> float:
    return (parse_time(ts) - OPEN_NS) / SECOND
