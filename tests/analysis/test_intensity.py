"""Both papers' analyses, from ticks."""

import numpy as np
import pytest

from aftershock.analysis.breaks import BreakOptions, analyse_breaks
from aftershock.analysis.excitation import ExcitationOptions, analyse_excitation
from aftershock.analysis.grid import return_grid
from aftershock.engine.settings import SymbolSettings
from aftershock.model.events import Batch
from aftershock.model.times import DAY, SECOND
from tests.support.markets import START_NS, jumping, seconds_in, small_jumps

HOUR = 3_600


def grid_of(ticks, step_s=None):
    return return_grid("XYZ", ticks, SymbolSettings(), step_s)


def breaks(ticks, **options):
    return analyse_breaks("XYZ", grid_of(ticks), BreakOptions(**{"draws": 199} | options))


def excitation(ticks, **options):
    return analyse_excitation("XYZ", grid_of(ticks), ExcitationOptions(21_980, **options))


@pytest.mark.parametrize(
    ("every_s", "step_s", "expected_s"), [(1, None, 5), (1, 30, 30), (60, None, 60), (20, 5, 5)]
)
def test_the_grid_is_regular_and_puts_a_jump_in_its_step(every_s, step_s, expected_s):
    grid = grid_of(jumping(4 * HOUR, {9_002: 300}, every_s=every_s), step_s)
    assert set(np.diff(grid.ts_ns)) == {expected_s * SECOND} == {grid.step_s * SECOND}
    late_s = (grid.ts_ns[grid.returns.argmax()] - START_NS) / SECOND - 9_002
    assert 0 < late_s <= expected_s + 2 * every_s


def test_no_return_spans_a_night():
    first, second = jumping(HOUR, {}), jumping(HOUR, {0: 500})
    second.columns.ts_ns[:] += DAY
    grid = grid_of(Batch.concat([first, second]))
    assert len(grid.returns) == pytest.approx(2 * HOUR / 5, abs=10)
    assert np.abs(grid.returns).max() < 0.001
    assert [len(set(period.days)) for period in grid.periods(86_400)] == [1, 1]


@pytest.mark.slow
def test_volatility_fakes_a_break_unless_returns_are_scaled():
    volatility, rejected = 1 + 5 * np.exp(-np.arange(6 * HOUR) / 1_800), {False: 0, True: 0}
    for seed in range(20):
        jumps = small_jumps(0, 6 * HOUR, 5, seed, signs=(-90, 90))
        ticks = jumping(6 * HOUR, jumps, seed=seed, volatility=volatility)
        for raw in rejected:
            rejected[raw] += breaks(ticks, raw=raw).p_value < 0.05
    assert rejected[False] <= 3
    assert rejected[True] >= 18


@pytest.mark.slow
def test_volatility_that_hides_steady_jumps_is_no_break():
    volatility, rejected = np.where(np.arange(16 * HOUR) < 8 * HOUR, 1, 3), 0
    for seed in range(10):
        jumps = small_jumps(0, 16 * HOUR, 5, seed)
        rejected += (
            breaks(jumping(16 * HOUR, jumps, seed=seed, volatility=volatility)).p_value < 0.05
        )
    assert rejected <= 1


def test_aftershocks_of_one_size_are_tested():
    jumps = small_jumps(0, 12 * HOUR, 3) | small_jumps(5 * HOUR + 60, 6 * HOUR, 50)
    (row,) = excitation(jumping(12 * HOUR, jumps | {5 * HOUR: 200}), min_jump=0.01)
    assert row.p_value < 0.001


@pytest.mark.parametrize("options", [{}, {"raw": True}, {"level": 5}])
def test_a_break_in_the_lower_tail(options):
    jumps = small_jumps(0, 8 * HOUR, 5) | small_jumps(5 * HOUR, 8 * HOUR, 30, signs=[-20])
    row = breaks(jumping(8 * HOUR, jumps), **options)
    assert (row.tail, row.p_value) == ("down", pytest.approx(3 / 200))
    assert seconds_in(row.change_ts) == pytest.approx(5 * HOUR, abs=900)
    assert row.rate_before < 5 < 20 < row.rate_after


def test_a_fall_that_is_corrected_in_one_period_of_two():
    jumps = small_jumps(0, 33 * HOUR, 10, signs=(-25, -16, 16, 25)) | {20 * HOUR: 200}
    jumps |= {4 * HOUR: -200} | small_jumps(4 * HOUR + 60, 5 * HOUR, 50, signs=[16, 25])
    ticks = jumping(33 * HOUR, jumps)
    excited, calm = excitation(ticks, period_s=86_400, min_jump=0.01, window_s=HOUR)
    assert excited.p_value < 0.001 < 0.05 < calm.p_value
    assert excited.bonferroni_p_value == excited.benjamini_hochberg_p_value == 2 * excited.p_value
    assert calm.benjamini_hochberg_p_value == calm.p_value
    assert [s["reading"] for s in excited.signs if (s["p_value"] or 1) < 0.01] == ["correction"]
    assert sum(band["triggers"] for band in excited.bands) == excited.triggers == 1


@pytest.mark.parametrize(
    ("ticks", "why"),
    [
        (jumping(5, {}), "after warming up, not 0"),
        (jumping(300, {}), "100 returns are needed"),
        (jumping(HOUR, {}), "10 returns must"),
        (jumping(HOUR, dict.fromkeys(range(40), 2), volatility=0), "of returns are zero"),
    ],
)
def test_thin_data_gives_a_reason(ticks, why):
    for row in (breaks(ticks), *excitation(ticks, period_s=86_400)):
        assert (row.statistic, row.p_value) == (None, None)
        assert row.reason.startswith("not enough evidence")
        assert why in row.reason
