import copy
import pickle
import tempfile
import threading
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from aftershock import InputError, Monitor, replay
from aftershock.analysis.replay import Replay
from aftershock.engine.state.checkpoints import STATE_VERSION
from aftershock.settings import Settings
from aftershock.simulation.demo import DemoMarket
from tests.support.markets import (
    START_NS,
    in_pieces,
    shift,
    tidy_market,
    to_batch,
    to_events,
    trade,
    walk,
)

RELEASED = Path(__file__).with_name("released")
JUMPING = shift(walk(feed="quotes", every_s=1), 400, 0.6)


def latest(alerts):
    return sorted({alert.id: alert for alert in alerts}.values(), key=lambda alert: alert.seq)


def feed(pieces, every=0, **settings):
    """The latest revisions and the monitor, which is replaced by a loaded one at `every` piece."""
    monitor, alerts = Monitor(**settings), []
    for count, piece in enumerate(pieces, 1):
        alerts += monitor.update(piece)
        if every and not count % every:
            monitor = Monitor.load(monitor.save())
    return latest(alerts + monitor.finish()), monitor


@pytest.mark.parametrize(("largest", "every"), [(0, 0), (300, 1), (10**6, 0)])
@pytest.mark.slow
def test_it_equals_replay_at_any_batch_size_and_across_saves(largest, every):
    events = tidy_market(1, 650)
    pieces = in_pieces(events, np.random.default_rng(0), largest) if largest else events
    alerts, monitor = feed(pieces, every, jump_alpha=0.002)
    run = Replay(Settings(jump_alpha=0.002)).run([to_batch(events)])
    assert alerts == replay(events, jump_alpha=0.002) == list(run.alerts())
    assert monitor.incidents() == run.incidents() != []
    assert monitor.symbols() == run.engine.statuses()


@pytest.mark.slow
def test_the_graphs_alerts_come_at_once_and_differ_from_replays_only_in_seq():
    ticks = to_events(DemoMarket(2**31, {}).ticks(START_NS // 10**9, 2_800))
    events = [e for e in ticks if e["symbol"] in ("LEAD", "TAIL") and e["type"] == "quote"]
    monitor, alerts = Monitor(), []
    for piece in in_pieces(events, np.random.default_rng(0), len(events) // 5):
        alerts += monitor.update(piece)
        monitor = pickle.loads(pickle.dumps(monitor))
    assert "cross_excitation" in [alert.kind for alert in alerts]
    ours, replayed = (
        {alert.id: alert.model_dump(exclude={"seq"}) for alert in found}
        for found in (alerts + monitor.finish(), replay(events))
    )
    assert ours == replayed


@pytest.mark.parametrize("library", [pl, pd])
def test_frames_need_no_disk_or_thread(library, monkeypatch):
    expected, monitor = replay(JUMPING), Monitor()
    frame = library.DataFrame([{k: e[k] for k in ("ts", "bid", "ask")} for e in JUMPING])
    monkeypatch.setattr(tempfile, "tempdir", "/no/such/folder")
    monkeypatch.setattr(threading.Thread, "start", None)
    alerts = monitor.update(frame[:401], symbol="XYZ") + monitor.update(frame[401:], symbol="XYZ")
    found = latest(alerts + monitor.finish())
    assert [(a.id, a.score) for a in found] == [(a.id, a.score) for a in expected] != []


def test_the_end_of_input_releases_a_last_jump_and_a_copy_is_independent():
    monitor = Monitor()
    monitor.update(JUMPING[:402])
    twin = copy.deepcopy(monitor)
    twin.update(JUMPING[402:])
    assert (monitor.symbols()["XYZ"].quotes, twin.symbols()["XYZ"].quotes) == (402, 600)
    alerts, _ = feed([JUMPING[:402]])
    assert alerts == replay(JUMPING[:402]) != []


def test_a_bad_event_is_told_and_costs_no_other():
    monitor, when = Monitor(), datetime(2024, 3, 5, 15, 0, 1, tzinfo=UTC)
    events = [trade(0, 1), trade(0, -1), 7, trade(1, np.float32(1), ts=when)]
    with pytest.warns(UserWarning, match="skipped") as told:
        monitor.update(events)
    assert sorted(str(each.message).split(" (")[0] for each in told) == [
        "the events: skipped 1 as bad_price, first at index 1",
        "the events: skipped 1 as malformed, first at index 2",
    ]
    assert (told[0].filename, monitor.symbols()["XYZ"].trades) == (__file__, 2)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):
        monitor.update([trade(2, 1), trade(2, -1)])
    assert monitor.symbols()["XYZ"].trades == 2
    by_venue = pl.DataFrame(JUMPING[:2]).with_columns(venue=pl.lit("N"))
    for data, keywords, cause in [
        ("ticks.csv", {}, "not as text or a path"),
        (b"{}", {}, "a bytes is neither"),
        (trade(2, 1), {"timezone": "UTC"}, "are for files and frames"),
        (by_venue, {"columns": {"venue": "venue"}}, "each one venue's"),
    ]:
        with pytest.raises(InputError, match=cause):
            monitor.update(data, **keywords)


def test_memory_is_bounded_and_a_symbol_can_be_removed(monkeypatch):
    monkeypatch.setattr("aftershock.analysis.monitor._ALERTS_KEPT", 1)
    monitor = Monitor()
    assert len(latest(monitor.update(JUMPING))) > 1
    assert [len(each.alert_ids) for each in monitor.incidents()] == [1]
    monitor.save()
    monitor.remove("XYZ")
    assert monitor.symbols() == Monitor.load(monitor.save()).symbols() == {}
    with pytest.raises(InputError, match="no symbol 'XYZ'"):
        monitor.remove("XYZ")


def test_other_bytes_are_refused_and_secrets_are_not_saved():
    saved = Monitor(database="postgresql://me:secret@host/db").save()
    assert Monitor.load(saved)._settings.database is None
    for given, cause in [
        (pickle.dumps(1), "not a saved monitor"),
        ("text", "not a saved monitor"),
        (saved[:19], "damaged"),
        (saved[:-1], "damaged"),
        (saved[:60] + bytes([saved[60] ^ 1]) + saved[61:], "damaged"),
        (saved[:19] + b"\x02" + saved[20:], "newer release"),
    ]:
        with pytest.raises(InputError, match=cause):
            Monitor.load(given)


def test_todays_state_has_a_saved_monitor():
    assert list(RELEASED.glob(f"monitor*-state{STATE_VERSION}.bin"))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.bin")), ids=lambda path: path.stem)
def test_what_a_release_saved_carries_on(path):
    """Each is `Monitor(jump_alpha=0.002)` after `JUMPING[:450]`. Never make one again."""
    monitor = Monitor.load(path.read_bytes())
    alerts = monitor.update(shift(JUMPING, 550, -0.9)[450:])
    (jump,) = latest(a for a in alerts if a.kind == "jump" and a.evidence["direction"] == "down")
    assert (jump.evidence["alpha"], monitor.symbols()["XYZ"].quotes) == (0.002, 600)
    assert monitor.incidents()[0].start_ts == "2024-03-05T15:06:40.000000Z"
