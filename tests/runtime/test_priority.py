"""What keeps alerts from waiting."""

import asyncio
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest

from aftershock import priority
from aftershock.runtime.garbage import collect_garbage
from aftershock.runtime.subscriptions import ChangeFeed
from aftershock.store.database import sqlite_url
from aftershock.store.filters import Filter
from aftershock.store.rows import append_alerts
from aftershock.store.store import Store
from tests.support.alerts import growing_move


def test_background_work_waits_for_an_alert(monkeypatch):
    monkeypatch.setattr(priority, "_LONGEST_PAUSE_S", 60)
    with ThreadPoolExecutor(1) as thread:
        with priority.urgent():
            work = thread.submit(list, priority.giving_way("ab"))
            with priority.urgent():
                pass
            assert not wait([work], 0.05).done
        assert work.result(30) == ["a", "b"]


def test_a_stuck_alert_does_not_stop_background_work():
    with priority.urgent():
        assert sum(priority.giving_way(range(100_000))) == 4_999_950_000


def test_young_garbage_is_collected_without_any_growth():
    class Cycle:
        def __init__(self):
            self.own = self

    async def scenario():
        collecting = asyncio.create_task(collect_garbage())
        await asyncio.sleep(0)
        gc.collect(1)
        cycle = weakref.ref(Cycle())
        await asyncio.sleep(0.1)
        collecting.cancel()
        return cycle()

    thresholds = gc.get_threshold()
    try:
        assert asyncio.run(scenario()) is None
    finally:
        gc.set_threshold(*thresholds)


@pytest.mark.parametrize("revisions", ["latest", "all"])
def test_a_live_subscriber_gets_what_the_store_has_without_a_read(tmp_path, revisions):
    async def scenario(store):
        feed, matching = ChangeFeed(store.alerts), Filter(revisions=revisions)
        notices = feed.follow(matching, 0)
        feed.announce(store.transact(append_alerts, growing_move("C", 1))[-1].seq)
        await anext(notices)
        first = asyncio.ensure_future(anext(notices))
        await asyncio.sleep(0)
        stored = store.transact(append_alerts, growing_move("A", 1, 4) + growing_move("B", 2))
        expected = [alert.model_dump_json() for alert in store.alerts.page(matching, 9)[1:]]
        store.alerts.page = None
        feed.announce(stored[-1].seq, stored)
        got = [await first] + [await anext(notices) for _ in expected[1:]]
        assert [notice.json for notice in got] == expected

    with closing(Store(sqlite_url(tmp_path / "store.db"))) as store:
        asyncio.run(scenario(store))
