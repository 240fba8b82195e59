"""Small seeded versions of what `aftershock validate` runs."""

import pytest

from aftershock.simulation.studies import STUDIES
from aftershock.simulation.studies.base import Trials

pytestmark = pytest.mark.slow


def figures(study, paths):
    return {(each.design, each.measure): each for each in STUDIES[study].run(Trials(paths))}


def test_the_one_factor_size_and_power_tables_are_met_within_monte_carlo_error():
    paths, tables = 60, ("Table 11, SV1FJ,", "Table 12, SV1FJ,")
    met = [f for f in figures("jump-tables", paths).values() if f.design.startswith(tables)]
    assert len(met) > 100
    for each in met:
        error = (each.paper * (1 - each.paper) / paths) ** 0.5
        assert each.ours == pytest.approx(each.paper, abs=0.06 + 3.5 * error), each


def test_live_bursts():
    found = figures("live-bursts", 50)
    for feed in ("trades and quotes", "trades only"):
        doubled, tripled = (f"SV1F, {name} returns, {feed}" for name in ("doubled", "tripled"))
        assert found[f"SV1F, {feed}", "days with a burst alert"].ours <= 0.06
        assert found[doubled, "bursts found"].ours >= 0.6
        assert found[doubled, "days with a jump alert"].ours <= 0.06
        assert found[tripled, "bursts found, after the first half hour"].ours >= 0.95
        assert found[tripled, "median delay, s"].ours <= 150


def test_live_intensity():
    found = figures("live-intensity", 10)
    for kind in ("self_excitation", "jump_break"):
        for rate in ("10 jumps a day", "40 jumps a day"):
            assert found[rate, f"days with a {kind} alert"].ours <= 0.07
            rise = f"{rate}, then five times that"
            assert found[rise, f"{kind} within a trading day"].ours >= 0.7
