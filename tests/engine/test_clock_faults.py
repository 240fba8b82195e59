"""A good feed mixed with seeded clock faults. `CLOCK_SEEDS` sets how many seeds."""

import os
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from aftershock.engine.engine import Engine
from aftershock.model.events import Batch, EventType
from aftershock.model.times import DAY, SECOND
from aftershock.settings import Settings
from tests.support.markets import PRICES, START_NS, merged, shift, to_batch, walk, without

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("CLOCK_SEEDS", 6)))
SECONDS, FAULT_S = 900, 300
YEAR_S = 300 * 86_400


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def offset_ns(rng, signs=(1, 1, -1)):
    largest_s = rng.choice([100, YEAR_S])
    return int(rng.choice(signs) * log_uniform(rng, 2.5, largest_s) * SECOND)


# Each fault takes the ticks that it lasts for, and gives them as they are sent, and when.


def leap(ticks, rng):
    return restamped(ticks, ticks.columns.ts_ns + offset_ns(rng)), ticks.columns.ts_ns


def leaps(ticks, rng):
    """One after another, from half a minute apart to every tick."""
    piece = (ticks.columns.ts_ns - ticks.columns.ts_ns[0]) // int(
        log_uniform(rng, 0.1, 30) * SECOND
    )
    offsets = np.array([offset_ns(rng) for _ in range(piece[-1] + 1)])
    return restamped(ticks, ticks.columns.ts_ns + offsets[piece]), ticks.columns.ts_ns


def staircase(ticks, rng):
    steps = np.minimum(np.arange(1, len(ticks) + 1), rng.integers(2, 30))
    ahead_ns = steps * int(log_uniform(rng, 3, 86_400) * SECOND)
    return restamped(ticks, ticks.columns.ts_ns + ahead_ns), ticks.columns.ts_ns


def skewed_producer(ticks, rng):
    is_trade = ticks.columns.type == EventType.TRADE
    by_chance = rng.random(len(ticks)) < log_uniform(rng, 0.002, 0.9)
    theirs = [is_trade, ~is_trade, by_chance][rng.integers(3)]
    return restamped(ticks, ticks.columns.ts_ns + theirs * offset_ns(rng)), ticks.columns.ts_ns


def reversed_batches(ticks, rng):
    ts_ns, span_ns = ticks.columns.ts_ns, int(log_uniform(rng, 1, 20) * SECOND)
    sent_ns = np.minimum((ts_ns // span_ns + 1) * span_ns, ts_ns[-1])
    order = np.lexsort((-np.arange(len(ticks)), sent_ns))
    return ticks[order], sent_ns[order]


def old_days(ticks, rng):
    """Blocks of an earlier day come between the good ticks."""
    sent_ns = ticks.columns.ts_ns
    old = restamped(ticks, sent_ns - rng.integers(1, 30) * DAY)
    span_ns = int(log_uniform(rng, 1, 600) * SECOND)
    old_sent_ns = np.maximum(sent_ns // span_ns * span_ns, sent_ns[0])
    return Batch.concat([ticks, old]), np.concatenate([sent_ns, old_sent_ns])


def frozen(ticks, _rng):
    return restamped(ticks, np.full(len(ticks), ticks.columns.ts_ns[0])), ticks.columns.ts_ns


FAULTS = [leap, leaps, staircase, skewed_producer, reversed_batches, old_days, frozen]


def restamped(ticks, ts_ns):
    return replace(ticks, columns=ticks.columns._replace(ts_ns=ts_ns))


@cache
def bystanders(seed):
    """Up to two other symbols. One falls silent just after each of its jumps."""
    busy = walk(SECONDS, seed=[seed, 1], symbol="BUSY", every_s=0.5)
    quiet = walk(SECONDS, seed=[seed, 2], symbol="QUIET", feed="quotes")
    for number, second in enumerate(range(FAULT_S, SECONDS - 100, 130)):
        busy = shift(busy, second - 0.5, 0.7 * (-1) ** number)
        quiet = without(shift(quiet, second + 20, 0.7 * (-1) ** number), second + 20.4, second + 50)
    return to_batch(merged(*[quiet, busy][: seed % 3]))


def play(parts, is_live):
    """Each alert with the second in which it was raised. `parts` are ticks and their sending."""
    sent_ns = np.concatenate([sent for _, sent in parts])
    order = np.argsort(sent_ns, kind="stable")
    batch, sent_ns = Batch.concat([ticks for ticks, _ in parts])[order], sent_ns[order]
    batch.columns.received_ns[:] = sent_ns + (SECOND // 20 if is_live else 1_000 * DAY)
    engine, raised = Engine(Settings()), []
    edges = np.searchsorted(sent_ns, START_NS + np.arange(0, SECONDS + 5, 5) * SECOND)
    for step, (first, stop) in enumerate(pairwise(edges)):
        raised += [(5 * step + 5, alert) for alert in engine.process(batch[first:stop])]
    return raised, engine


@cache
def sound_feed(seed):
    return to_batch(walk(SECONDS, seed=seed, every_s=[0.1, 0.25, 1, 0.5][seed % 4]))


@cache
def others_without_a_fault(seed):
    parts = [(each, each.columns.ts_ns) for each in (sound_feed(seed), bystanders(seed))]
    return of_others(play(parts, is_live=True)[0])


def outcome(fault, seed, is_live, end_s):
    rng, good, others = (
        np.random.default_rng([seed, FAULTS.index(fault)]),
        sound_feed(seed),
        bystanders(seed),
    )
    planted_s = np.arange(end_s + 60 if end_s < SECONDS else FAULT_S + 40, SECONDS - 30, 90)
    second = (good.columns.ts_ns - START_NS) / SECOND
    rise = 0.8 * (np.searchsorted(planted_s, second) % 2)
    prices = {name: np.round(getattr(good.columns, name) + rise, 2) for name in PRICES}
    good = replace(good, columns=good.columns._replace(**prices))
    is_hit = (second >= FAULT_S) & (second < end_s)
    sound = [(each, each.columns.ts_ns) for each in (good[~is_hit], others)]
    raised, engine = play([*sound, fault(good[is_hit], rng)], is_live)
    assert of_others(raised) == others_without_a_fault(seed)
    assert bool(of_others(raised)) == bool(len(others))
    assert [day.symbol for day in engine.take_records().days if day.symbol != "XYZ"] == []
    own = [(at_s, alert) for at_s, alert in raised if alert.symbol == "XYZ" and not alert.revision]
    jumps_s = [at_s for at_s, a in own if a.kind == "jump" and a.evidence["size_bp"] > 50]
    missed_s = [s for s in planted_s if not any(s <= at_s <= s + 30 for at_s in jumps_s)]
    return missed_s, [at_s for at_s, alert in own if alert.kind == "data_quality"], engine


def of_others(raised):
    """Without `moved_with`, in which the faulty symbol rightly shows or does not."""
    others = [alert for _, alert in raised if alert.symbol != "XYZ"]
    plain = [a.revised(a.summary.partition("; moved")[0], moved_with=None) for a in others]
    return sorted(plain, key=lambda alert: (alert.id, alert.revision))


@pytest.mark.parametrize("is_live", [True, False], ids=["live", "backfill"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("seed", SEEDS)
def test_jumps_are_found_a_minute_after_a_passing_fault(seed, fault, is_live):
    end_s = FAULT_S + log_uniform(np.random.default_rng(seed), 0.2, 300)
    missed_s, _, engine = outcome(fault, seed, is_live, end_s)
    assert missed_s == []
    assert engine.statuses()["XYZ"].status == "watching"


@pytest.mark.parametrize("is_live", [True, False], ids=["live", "backfill"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_under_a_lasting_fault_jumps_are_found_or_the_symbol_is_named(seed, fault, is_live):
    missed_s, named_s, _ = outcome(fault, seed, is_live, SECONDS)
    # Within two minutes or, if the fault has cost no jump by then, before it does.
    assert missed_s == [] or min(named_s, default=SECONDS) <= max(FAULT_S + 120, missed_s[0])
