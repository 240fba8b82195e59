"""What comes every day or every week stops alerting. The same thing at another time does not."""

from datetime import date

import numpy as np
import pytest

from aftershock.engine.engine import Engine
from aftershock.engine.history.comparable_days import clock_shifts
from aftershock.engine.history.variance_profile import DayProfile, expected_rate
from aftershock.engine.kernel.fields import copy_by_name, view
from aftershock.engine.kernel.records import as_array, new_table
from aftershock.engine.state.checkpoints import Checkpoint
from aftershock.model.events import Batch, EventType
from aftershock.model.times import DAY, SECOND, parse_time
from aftershock.settings import Settings
from tests.support.markets import raised

HOUR = 720  # ticks, one for each five seconds
WINTER = "2024-01-08"  # a Monday
# The Monday before a clock change, and the hours by which the local day then moves in UTC.
CHANGES = {
    "New York, spring": ("2024-03-04", -1),
    "New York, autumn": ("2024-10-28", 1),
    "London, spring": ("2024-03-25", -1),
    "Sydney, autumn": ("2024-04-01", 1),
    "a market that ignores it": ("2024-03-04", 0),
}


class Market:
    """Quotes round the clock. Times are a day from the first, and an hour in UTC."""

    def __init__(self, first_day, days, seed=0):
        self.start_ns = parse_time(f"{first_day}T00:00:00Z")
        self.rng = np.random.default_rng(seed)
        self.cents = 1.6 * self.rng.standard_normal((days, 24 * HOUR))
        self.is_open = np.ones(self.cents.shape, bool)

    def burst(self, day, hour):
        self.cents[day, round(hour * HOUR) :][: HOUR // 4] *= 5

    def small_jumps(self, day, hour, hours, per_hour):
        span = self.cents[day, round(hour * HOUR) :][: round(hours * HOUR)]
        span += self.rng.choice([-13, 13], len(span)) * (
            self.rng.random(len(span)) < per_hour / HOUR
        )

    def busy_hours(self, day, hour):
        """A large jump, and then three hours of small ones."""
        self.cents[day, hour * HOUR] += 80 * (-1) ** day
        self.small_jumps(day, hour, 3, 40)

    def ticks(self):
        rows = np.flatnonzero(self.is_open)
        mid = 100 + np.cumsum(self.cents.ravel()[rows]) / 100
        book = {"bid": np.round(mid - 0.02, 2), "ask": np.round(mid + 0.02, 2)}
        ts_ns = self.start_ns + rows * 5 * SECOND
        return Batch.of(["XYZ"], type=EventType.QUOTE, ts_ns=ts_ns, **book)

    def alerts(self, *kinds):
        """For each kind, the day and the nearest hour of each alert."""
        alerts = Engine(Settings()).process(self.ticks())
        hours = (
            [round((parse_time(a.ts) - self.start_ns) / DAY * 24) for a in raised(alerts, kind)]
            for kind in kinds
        )
        return [[divmod(hour, 24) for hour in each] for each in hours]


def jumpy(first_day, days, seed=0):
    market = Market(first_day, days, seed)
    for day in range(days):
        market.small_jumps(day, 0, 24, 2)
    return market


def since(day, times):
    return [each for each in times if each[0] >= day]


@pytest.mark.parametrize(("first_day", "moved"), CHANGES.values(), ids=CHANGES)
@pytest.mark.slow
def test_a_daily_burst_stays_usual_across_a_clock_change(first_day, moved):
    market = Market(first_day, 10)
    for day in (0, 1, 2, 3, 4, 7, 8, 9):
        market.burst(day, 8 + moved * (day > 4))
    market.burst(8, 15)
    assert market.alerts("burst") == [[(0, 8), (8, 15)]]


def test_an_equity_with_no_calendar_has_no_burst_at_its_open_after_a_clock_change():
    market = Market("2024-03-04", 9)
    market.is_open[:] = False
    for day in (0, 1, 2, 3, 4, 7, 8):
        opens = 14 - (day > 4)
        market.is_open[day, (opens - 2) * HOUR : (opens + 6) * HOUR] = True
        market.burst(day, opens)
    assert market.alerts("burst") == [[(0, 14)]]


@pytest.mark.slow
def test_a_market_that_wakes_up_to_five_minutes_early_or_late_seldom_has_a_burst():
    count = 0
    for seed in range(8):
        market = Market(WINTER, 5, seed)
        for day, late in enumerate(market.rng.integers(-60, 61, 5)):
            market.cents[day, 8 * HOUR + late : 12 * HOUR] *= 3
        (bursts,) = market.alerts("burst")
        assert (0, 8) in bursts
        count += len(since(1, bursts))
    assert count <= 4  # in 32 days


def test_a_weekly_burst_is_usual_from_its_third_week_and_only_on_its_own_day():
    market = Market(WINTER, 18)
    for day in (2, 9, 16, 17):
        market.burst(day, 15)
    assert market.alerts("burst") == [[(2, 15), (9, 15), (17, 15)]]


def test_weekdays_and_weekends_each_have_their_own_pattern():
    market = Market(WINTER, 14)
    for day in range(14):
        market.burst(day, 8 if day % 7 < 5 else 20)
    market.burst(13, 8)
    assert since(7, *market.alerts("burst")) == [(13, 8)]


@pytest.mark.parametrize(("first_day", "moved"), CHANGES.values(), ids=CHANGES)
@pytest.mark.slow
def test_daily_busy_hours_stay_usual_across_a_clock_change(first_day, moved):
    market = jumpy(first_day, 10)
    market.is_open[5:7] = False
    for day in range(10):
        market.busy_hours(day, 8 + moved * (day > 4))
    market.busy_hours(9, 18)
    for times in market.alerts("jump_break", "self_excitation"):
        assert (0, 8) in times
        assert since(3, times)[0] == (9, 18)


def test_weekly_busy_hours_are_usual_from_their_third_week_and_only_on_their_own_day():
    market = jumpy(WINTER, 19)
    for day in (2, 9, 16, 18):
        market.busy_hours(day, 12)
    for times in market.alerts("jump_break", "self_excitation"):
        assert [day for day, hour in times if hour == 12] == [2, 9, 18]


def test_one_days_news_is_not_usual_on_the_next():
    market = jumpy(WINTER, 5)
    for day in (3, 4):
        market.busy_hours(day, 12)
        market.burst(day, 5)
    bursts, *others = market.alerts("burst", "jump_break", "self_excitation")
    assert {(3, 5), (4, 5)} <= set(bursts)
    assert all({(3, 12), (4, 12)} <= set(times) for times in others)


@pytest.mark.slow
def test_restarts_change_nothing_once_the_profiles_are_in_use():
    market = jumpy("2024-03-06", 7)
    for day in range(7):
        market.busy_hours(day, 8)
        market.burst(day, 14)
    market.busy_hours(6, 18)
    ticks, stored, alerts = market.ticks(), Checkpoint(), []
    for start in range(0, len(ticks), 7 * HOUR):
        engine = Engine(Settings(), stored)
        alerts += engine.process(ticks[start : start + 7 * HOUR])
        stored = engine.checkpoint()
    assert alerts == Engine(Settings()).process(ticks)
    assert {"burst", "jump_break", "self_excitation"} <= {alert.kind for alert in alerts}


def test_five_days_stored_without_numbers_count_once_each():
    """The ring grows by repeating its oldest day, which here has the only burst."""
    old = np.zeros(1, [("days_added", np.int64), ("past", [("rates", np.float32, 288)], 5)])
    old["days_added"], old["past"]["rates"] = 20, 1.0
    old["past"]["rates"][0, 0, 100] = 50
    old["past"]["rates"][0, 3:, 100] = np.nan
    table = new_table(DayProfile, 1)
    copy_by_name(old, as_array(table), DayProfile)
    profile = view(table, 0)
    profile.day = 19_800
    assert expected_rate(profile, "24/7", 100 * 300 * SECOND, SECOND, hour_before=1.0) == 1.0
    for day in profile.past:
        day.rates[100] = 50
    assert expected_rate(profile, "24/7", 100 * 300 * SECOND, SECOND, hour_before=1.0) >= 50


def test_an_exchanges_calendar_needs_no_shift():
    friday, monday = ((date(2024, 3, day) - date(1970, 1, 1)).days for day in (8, 11))
    assert set(clock_shifts(monday, friday, "24/7")) == {0, 1}
    assert set(clock_shifts(monday, friday, "XNYS")) == {0}
