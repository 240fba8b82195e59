"""The engine as a whole gives the same alerts, however its input is cut up."""

import os

import msgspec
import numpy as np
import pytest

from aftershock.analysis.split import buffers
from aftershock.engine.engine import Engine
from aftershock.engine.history.event_tape import EVENTS_HELD
from aftershock.engine.kernel.observations import KINDS, ThresholdEvent
from aftershock.engine.kernel.records import as_array
from aftershock.engine.state.checkpoints import Checkpoint
from aftershock.model.errors import InputError
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings
from tests.support.markets import (
    dirty_market,
    in_pieces,
    jumps,
    raised,
    run,
    shift,
    tidy_market,
    to_batch,
    walk,
)

SEEDS = range(int(os.environ.get("SEEDS", "6")))  # `make soak` runs more


def drain(buffer):
    """Every observation. Leaves the buffers empty."""
    count, buffer.used[0] = buffer.used[0], 0
    entries, *tables = (as_array(table)[:count] for table in buffer[1:])
    queues = [
        map(kind._make, table[entries["kind"] == code].tolist())
        for code, (kind, table) in enumerate(zip(KINDS, tables, strict=True))
    ]
    return (next(queues[code]) for code in entries["kind"].tolist())


def observations(*arguments):
    return (each for buffer in buffers(*arguments) for each in drain(buffer))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_batch_sizes_and_restarts_change_nothing(seed):
    rng, events = np.random.default_rng(seed), dirty_market(seed)
    expected, unbroken = run(events)
    engine, stored, alerts = Engine(Settings()), Checkpoint(), []
    for piece in in_pieces(to_batch(events), rng, largest=[1, 10, 1_000][seed % 3]):
        alerts += engine.process(piece)
        if rng.random() < len(piece) / 150:
            changed = engine.checkpoint()
            stored = Checkpoint(changed.stream, stored.symbols | changed.symbols)
            engine = Engine(Settings(), stored)
    assert alerts == expected
    assert len(raised(alerts)) >= 3
    assert raised(alerts, "daily_jump")
    assert stored.symbols | engine.checkpoint().symbols == unbroken.checkpoint().symbols


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_cutting_off_the_future_changes_no_past_alert(seed):
    events = tidy_market(seed)
    whole, _ = run(events)
    assert len(raised(whole)) >= 3
    for cut in np.random.default_rng(seed).integers(len(events), size=5):
        past, _ = run(events[:cut])
        assert past == whole[: len(past)]
        settled_ns = events[cut]["ts"] - 3 * SECOND
        due = [a for a in raised(whole) if parse_time(a.detected_ts) < settled_ns]
        assert all(alert in past for alert in due)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_symbols_jumps_do_not_depend_on_who_shares_its_stream(seed):
    events = tidy_market(seed)
    together = raised(run(events)[0])
    assert len(together) >= 3
    for symbol in {event["symbol"] for event in events}:
        alone, _ = run([event for event in events if event["symbol"] == symbol])
        assert _tests(raised(alone)) == _tests(a for a in together if a.symbol == symbol)


def _tests(alerts):
    """Without the context, in which news and the other symbols rightly show."""
    return [alert.model_dump(exclude={"summary", "evidence"}) for alert in alerts]


def test_a_batch_larger_than_the_kernels_buffers_loses_nothing():
    events = [e for n in range(40) for e in walk(2_000, symbol=f"S{n}", feed="trades", every_s=5)]
    pieces = Engine(Settings())
    for piece in in_pieces(to_batch(events), np.random.default_rng(0), largest=100):
        pieces.process(piece)
    assert run(events)[1].checkpoint() == pieces.checkpoint()


def test_a_checkpoint_holds_only_what_changed():
    _, engine = run(walk(10, symbol="A") + walk(10, symbol="B"))
    engine.checkpoint()
    engine.process(to_batch(walk(11, symbol="B")[-1:]))
    assert list(engine.checkpoint().symbols) == ["B"]


def test_state_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="newer release"):
        Engine(Settings(), Checkpoint(msgspec.msgpack.encode({"version": 10**6})))


def test_a_checkpoint_in_parts_is_of_the_moment_at_which_it_began():
    batch, engines = to_batch(tidy_market(0)), [Engine(Settings()), Engine(Settings())]
    for engine in engines:
        engine.process(batch[:2_000])
    whole, first = engines[0].checkpoint(), engines[1].checkpoint(most_symbols=1)
    assert engines[1].process(batch[2_000:])
    rest = engines[1].more_symbols(9)
    assert (len(rest.symbols), first.symbols | rest.symbols) == (2, whole.symbols)
    assert engines[1].more_symbols(9) is None


def test_evidence_keeps_more_moves_than_the_kernel_holds():
    events = shift(walk(700, bursts=[(500, 600, 5)]), 599, 3)
    alert = jumps(events)[-1]
    events = [
        s
        for s in observations("XYZ", to_batch(events), Settings())
        if isinstance(s, ThresholdEvent)
    ]
    span = (parse_time(alert.ts) - 60 * SECOND, parse_time(alert.detected_ts))
    expected = [event.settled_ns for event in events if span[0] <= event.settled_ns <= span[1]]
    assert len(expected) > EVENTS_HELD
    assert [parse_time(p["ts"]) for p in alert.evidence["path"] if p["event"]] == expected
