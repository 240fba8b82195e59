"""Tables 9 and 11 to 15 of Zhao, Hong and Linton. The file beside this holds their figures."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aftershock.simulation.studies.base import Figure, Trials, share
from aftershock.simulation.volatility import JUMP_SHARES, TICK_SIZE, Design, simulate_day
from aftershock.stats.durations import Variation, paper_threshold, sample_events
from aftershock.stats.interval_tests import comparison_tests
from aftershock.stats.levels import family_p_value, one_sided_p_value

_STALE_TABLE = "13"


def jump_tables(trials: Trials) -> Iterator[Figure]:
    with Path(__file__).with_name("zhao_hong_linton.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    outcomes: dict[Design, list[dict[str, float]]] = {}
    for row in rows:
        table, model, jump, test = (row.pop(key) for key in ("table", "model", "jump", "test"))
        design = Design(
            factors=2 if model == "SV2FJ" else 1,
            jump_share=JUMP_SHARES.get(jump, 0.0),
            burst_factor=2.0 if model == "SV1FJJ" else 1.0,
            trade_every_s=12.0 if table == _STALE_TABLE else 6.0,
        )
        if design not in outcomes:
            outcomes[design] = trials.run(p_values, design)
        name = f"Table {table}, {model}, {'no' if jump == 'none' else jump} jump"
        for level, paper in row.items():
            rejected = [day[test] < float(level) for day in outcomes[design]]
            yield share(name, f"{test} at {level}", rejected, float(paper))


def p_values(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Of every test on one simulated day, by the test's name in the paper."""
    day = simulate_day(design, rng)
    verdicts = comparison_tests(day.second, day.price)
    found = {name: verdict.p_value if verdict else 1.0 for name, verdict in verdicts.items()}
    for extra_ticks in range(6):
        threshold = paper_threshold(float(np.mean(day.ask - day.bid)), TICK_SIZE, extra_ticks)
        events = sample_events(day.price, threshold)
        variation, daily, local = Variation.of(events), 1.0, 1.0
        if variation.events:
            daily = one_sided_p_value(variation.daily_statistic)
            largest = np.abs(variation.local_statistics(events.returns)).max()
            local = family_p_value(largest, variation.events)
        label = f"s+{extra_ticks}" if extra_ticks else "s"
        found |= {f"DV^C {label}": daily, f"DV^c {label}": local}
    return found | {"DV^C": found["DV^C s+1"], "DV^c": found["DV^c s+1"]}
