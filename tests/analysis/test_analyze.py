from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from aftershock import InputError, analyze
from aftershock.analysis import schemas
from tests.analysis.test_drivers import fits, planted_days
from tests.support.markets import shift, trade, walk

EVENTS = shift(walk(900, every_s=1), 400, 0.6)


@pytest.mark.parametrize("function", [analyze.jumps, analyze.excitation, analyze.breaks])
def test_a_path_a_frame_and_events_agree(function, tmp_path):
    pl.DataFrame(EVENTS).write_parquet(tmp_path / "ticks.parquet")
    found = function(tmp_path.glob("*.parquet"))
    assert found["symbol"].to_list() == ["XYZ"]
    assert pl.Null not in found.dtypes
    assert found.equals(function(pl.DataFrame(EVENTS).drop("symbol"), symbol="XYZ"))
    with pytest.warns(UserWarning, match="skipped 1 as bad_price") as told:
        assert found.equals(function(iter([*EVENTS, trade(900, -1)])))
    assert told[0].filename == __file__


def test_durations_have_several_spellings_and_settings_are_keywords():
    minute = ("1m", 60, timedelta(0, 60), np.timedelta64(60_000, "ms"))
    found = [analyze.jumps(EVENTS, trim=trim, tick_size=0.005) for trim in minute]
    assert all(map(found[0].equals, found))
    assert found[0]["tick_size"].item() == 0.005
    assert found[0]["events"].item() < analyze.jumps(EVENTS, tick_size=0.005)["events"].item()
    assert analyze.jumps(EVENTS, runs=True)["jump"].item()["days"] == 1


def test_drivers_takes_the_frame_that_jumps_returns():
    days = planted_days(count=30)[0]
    frame = pl.DataFrame([day.model_dump() for day in days], schema=schemas.DAYS)
    terms = analyze.drivers(frame).row(0, named=True)["terms"]
    assert terms["ads"]
    assert {name: term for name, term in terms.items() if term} == fits(days)["daily"]["terms"]
    assert analyze.drivers(frame.to_pandas()).equals(analyze.drivers(frame))


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (analyze.jumps, {"trim": "soon"}, "`trim`: 'soon' is not a duration"),
        (analyze.jumps, {"threshold_ticks": 0.5}, "`threshold_ticks` must be a whole"),
        (analyze.jumps, {"alpha": 5}, "`alpha` must be a number from"),
        (analyze.jumps, {"trimm": 1}, "trimm: no such setting"),
        (analyze.excitation, {"min_jump": -1}, "`min_jump` must be a number above zero"),
        (analyze.excitation, {"activity_index": 2}, "`activity_index` must be a number from"),
        (analyze.breaks, {"step": 0.1}, "`step` must be at least 1s"),
        (analyze.causality, {"lag": 0}, "`lag` must be above zero"),
        (analyze.causality, {}, "try `momentum` or `poisson`"),
        (analyze.drivers, {}, "`all_days` and `pool` use more"),
    ],
)
def test_errors_name_keywords(function, options, cause):
    with pytest.raises(InputError, match=cause):
        function(EVENTS, **options)
