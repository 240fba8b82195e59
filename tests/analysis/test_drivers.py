import numpy as np
import pytest
import statsmodels.api as sm

from aftershock.analysis.drivers import eventful, regressions
from aftershock.model.days import DayNews, DaySummary, Liquidity
from aftershock.model.times import format_day
from tests.support.commands import aftershock, json_lines

PLANTED = {"intercept": 3.0, "ads": 0.8, "dv": 0.1, "do": 0.0, "ds": 0.5, "npdv": 2_000.0}


def planted_days(seed=0, count=400):
    """The summaries, and the same as a table in the order of PLANTED."""
    rng = np.random.default_rng(seed)
    good, bad, dv, do, ds = rng.exponential(1, (5, count))
    table = np.column_stack([np.ones(count), good + bad, dv, do, ds, rng.exponential(1e-4, count)])
    daily = table @ list(PLANTED.values()) + rng.normal(0, 0.5, count)
    local = (6 + dv + 2 * ds + rng.normal(0, 1, count)) * rng.choice([-1, 1], count)
    days = [
        DaySummary(
            symbol="X",
            day=format_day(15_000 + n),
            events=500,
            dv=1,
            dv_c=1,
            rv=1,
            statistic=daily[n],
            p_value=0.01,
            local_statistic=local[n],
            local_p_value=0.01,
            npdv=table[n, 5],
            liquidity=Liquidity(dv=dv[n], do=do[n], ds=ds[n]),
            news=DayNews(count=2, ads=good[n] + bad[n], positive=good[n], negative=bad[n]),
        )
        for n in range(count)
    ]
    return days, table, daily, local


def fits(days):
    return {row["model"]: row for row in regressions(days)}


def test_planted_coefficients_are_recovered_at_the_stated_confidence():
    runs = [fits(planted_days(seed, 100)[0])["daily"]["terms"] for seed in range(100)]
    errors = [
        [(t[n]["coefficient"] - c) / t[n]["standard_error"] for n, c in PLANTED.items()]
        for t in runs
    ]
    print("95% intervals cover", np.mean(np.abs(errors) < 1.99))
    assert np.mean(np.abs(errors) < 1.99) == pytest.approx(0.95, abs=0.03)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.35


def test_against_statsmodels():
    days, table, daily, local = planted_days()
    net_bad = np.array([day.news.negative - day.news.positive for day in days])
    references = {
        "daily": sm.OLS(daily, table),
        "local_given_daily": sm.OLS(np.abs(local), np.insert(table, 2, daily, axis=1)),
        "down_net": sm.OLS(-local[local < 0], np.c_[table[:, 0], net_bad, table[:, 2:]][local < 0]),
    }
    for name, model in references.items():
        ours, theirs = fits(days)[name], model.fit()
        expected = np.column_stack([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues])
        found = [list(term.values()) for term in ours["terms"].values()]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        assert ours["r_squared"] == pytest.approx(theirs.rsquared)


def test_what_the_feed_lacks_is_left_out():
    days = [
        day.model_copy(update={"liquidity": Liquidity(ds=day.liquidity.ds)})
        for day in planted_days()[0]
    ]
    assert fits(days)["daily"]["left_out"] == ["dv", "do"]


def test_only_days_with_news_and_a_jump_or_burst_count():
    day = planted_days()[0][0]
    changes = ({}, {"news": DayNews()}, {"p_value": 0.2}, {"p_value": 0.2, "local_p_value": 1e-4})
    assert [eventful(day.model_copy(update=each)) for each in changes] == [True, False, False, True]


@pytest.mark.slow
def test_the_command_reads_summaries(tmp_path):
    days = planted_days(count=30)[0]
    (tmp_path / "days.jsonl").write_text("\n".join(day.model_dump_json() for day in days))
    rows = json_lines(aftershock("analyze", "drivers", tmp_path / "days.jsonl", "--json"))
    assert rows[0]["terms"] == fits(days)["daily"]["terms"]
    assert rows[0]["terms"].keys() == PLANTED.keys()
    assert "too few days" in rows[-1]["reason"]
