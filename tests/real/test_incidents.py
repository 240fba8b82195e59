"""Known events in longer real markets."""

from functools import cache

import pytest

from aftershock.analysis.replay import Replay
from aftershock.engine.market.incidents.grouping import Grouping
from aftershock.settings import Settings
from tests.support.commands import aftershock, json_lines
from tests.support.real import load
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


@cache
def incidents(tick_data, market):
    file = tick_data / "markets" / f"{market}.parquet"
    found = aftershock("replay", file, "--incidents", "--json", AFTERSHOCK_GROUP_MAX_SYMBOLS="0")
    return sorted(json_lines(found), key=lambda incident: -incident["score"])


def test_the_tariff_headlines_are_the_weeks_two_highest(tick_data):
    highest = incidents(tick_data, "brazil-2025")[:2]
    assert sorted(each["start_ts"][:16] for each in highest) == [
        "2025-04-07T14:09",
        "2025-04-09T17:18",
    ]
    assert min(len(each["symbols"]) for each in highest) >= 8


def test_silvers_crash_is_one_incident(tick_data):
    found = incidents(tick_data, "silver-2011")
    (crash,) = (each for each in found if "2011-05-01" < each["start_ts"] < "2011-05-03")
    assert (crash, crash["severity"]) == (found[0], "critical")
    assert crash["summary"].startswith("XAGUSD fell 1")


def test_a_backlog_of_days_is_grouped_as_it_would_have_been_live(tick_data):
    settings = Settings(group_max_symbols=0)
    replay = Replay(settings)
    alerts = replay.step(load(tick_data, "markets/brazil-2025.parquet")) + replay.finish()

    def grouped(at_once):
        grouping = Grouping(settings)
        grouping.set_width(len(replay.statuses))
        for start in range(0, len(alerts), at_once):
            grouping.add(alerts[start : start + at_once])
        return {key: grouping.take(key) for key in list(grouping.state.groups)}

    assert grouped(len(alerts)) == grouped(50) == (live := grouped(1))
    assert any(live.values())


@pytest.mark.parametrize("market", ["brazil-2025", "silver-2016"])
def test_a_service_has_the_incidents_that_replay_gives(tick_data, serve, market):
    def told(found):
        return {each["id"]: (each["summary"], each["alert_ids"], each["score"]) for each in found}

    expected, server = told(incidents(tick_data, market)), serve(AFTERSHOCK_GROUP_MAX_SYMBOLS="0")
    assert expected
    aftershock("send", tick_data / "markets" / f"{market}.parquet", "--to", server.url)
    eventually(lambda: told(server.get("/v1/incidents")["items"]) == expected)
