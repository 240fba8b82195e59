from collections import Counter

import polars as pl
import pytest

from tests.support.commands import aftershock, json_lines
from tests.support.markets import at, merged, shift, walk


def two_days(file, *sizes_by_day):
    days = []
    for day, sizes in enumerate(sizes_by_day):
        events = walk(5_000, seed=day, feed="quotes", every_s=1, start_ns=at(day * 86_400))
        for number, size in enumerate(sizes):
            events = shift(events, day * 86_400 + 2_000 * number + 700, size)
        days.append(events)
    pl.DataFrame(merged(*days)).write_csv(file)
    return file


def calibrated(file, alerts_per_day, **variables):
    command = ("calibrate", file, "--alerts-per-day", alerts_per_day, "--json")
    levels = json_lines(aftershock(*command, **variables))
    (chosen,) = (level for level in levels if level["chosen"])
    return chosen, {level["warning_score"]: level["alerts"] for level in levels}


@pytest.mark.slow
def test_the_settings_that_it_prints_raise_what_it_says(tmp_path):
    file = two_days(tmp_path / "ticks.csv", (0.5, -0.7, 4), (-0.55, 0.5, -1.2))
    chosen, counts = calibrated(file, 3)
    lower = [count for score, count in counts.items() if score < chosen["warning_score"]]
    assert min(lower) > 2 * 3 >= chosen["alerts"] > chosen["critical"] > 0
    assert (chosen["warning_score"] > 2.5, chosen["days"], chosen["planted"] > 10) == (
        True,
        2,
        True,
    )
    assert 10 < chosen["finds_bp"] < 80
    assert 0 < chosen["warns_bp"]["second"] < chosen["warns_bp"]["minute"]

    printed = aftershock("calibrate", file, "--alerts-per-day", 3).stdout
    assert f"These raised {chosen['alerts'] / 2:g} warnings a day" in printed
    (config := tmp_path / "chosen.toml").write_text(printed[printed.index("#") :])
    flags = ("--json", "--min-severity", "warning", "--config", config)
    warnings = json_lines(aftershock("replay", file, *flags))
    assert len(warnings) == chosen["alerts"]
    assert Counter(alert["kind"] for alert in warnings) == chosen["by_kind"]
    assert sum(alert["severity"] == "critical" for alert in warnings) == chosen["critical"]
    assert "no level stays within" in aftershock("calibrate", file, "--alerts-per-day", 0.1).stderr


@pytest.mark.parametrize(
    ("sizes", "present", "recommended"),
    [((), 2.5, 2.5), ((20,), 2.5, 2.5), ((20,), 3.3, 3.3), ((0.42,), 4, 2)],
)
def test_it_lowers_the_score_only_as_far_as_that_tells_of_more(
    sizes, present, recommended, tmp_path
):
    file = two_days(tmp_path / "ticks.csv", sizes, ())
    chosen, counts = calibrated(file, 100, AFTERSHOCK_WARNING_SCORE=str(present))
    assert chosen["warning_score"] == recommended
    assert chosen["alerts"] == counts[1.5] == max(counts.values())
    assert all(counts[s] < chosen["alerts"] for s in counts if recommended < s <= present)
