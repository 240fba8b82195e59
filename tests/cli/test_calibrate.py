import polars as pl

from tests.support.commands import aftershock, json_lines
from tests.support.markets import at, merged, shift, walk


def test_the_settings_that_it_prints_raise_what_it_says(tmp_path):
    days = []
    for day in range(2):
        events = walk(5_000, seed=day, feed="quotes", every_s=1, start_ns=at(day * 86_400))
        for number, size in enumerate((0.17, -0.2, 0.23, -0.26, 0.8)):
            events = shift(events, day * 86_400 + 700 * (number + 1), size)
        days.append(events)
    pl.DataFrame(merged(*days)).write_csv(file := tmp_path / "ticks.csv")
    levels = json_lines(aftershock("calibrate", file, "--alerts-per-day", 3, "--json"))
    chosen = next(level for level in levels if level["chosen"])
    assert levels[levels.index(chosen) - 1]["alerts_per_day"] > 3 >= chosen["alerts_per_day"]
    sizes = [level["finds_bp"] for level in levels]
    assert (sizes, chosen["days"], chosen["planted"] > 10) == (sorted(sizes), 2, True)
    assert 10 < sizes[0] < sizes[-1] < 80
    printed = aftershock("calibrate", file, "--alerts-per-day", 3).stdout
    (tmp_path / "chosen.toml").write_text(printed[printed.index("#") :])
    replayed = aftershock("replay", file, "--json", "--config", tmp_path / "chosen.toml")
    assert len(json_lines(replayed)) == chosen["alerts"]
    assert "no level stays within" in aftershock("calibrate", file, "--alerts-per-day", 0.1).stderr
