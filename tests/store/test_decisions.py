"""A decision covers what that person saw, whatever the market, colleagues and crashes do."""

import os
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import msgspec
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from aftershock.engine.engine import Engine
from aftershock.engine.market.incidents.grouping import Grouping, GroupingState
from aftershock.model.events import Batch, EventType
from aftershock.model.reviews import MuteTerms, Review, Seen
from aftershock.model.times import SECOND
from aftershock.settings import Settings
from aftershock.store import mutes, reviews, tables, unmuting
from aftershock.store.database import store_url
from aftershock.store.filters import Filter
from aftershock.store.history import histories
from aftershock.store.incidents import IncidentChange, append_incidents
from aftershock.store.rows import append_alerts
from aftershock.store.sql import last_seq
from aftershock.store.store import Store
from aftershock.store.undo import NotUndoableError, undo
from tests.support.markets import START_NS

EXAMPLES = int(os.environ.get("EXAMPLES", "20"))
SYMBOLS = ["A", "B", "C", "D"]
ACTIONS = ["escalate", "dismiss", "assign", "acknowledge", "reopen", "note"]
SETTLED = ("dismissed", "acknowledged")
FALLS = st.sampled_from([0.013, 0.004, 0.007, 0.03, 0.3, -0.02, -0.4])
PAUSES_S = st.sampled_from([20, 4, 90, 900, 2_400])


class Service:
    """The engine, the grouping and the store, without the clocks and the HTTP between them."""

    def __init__(self, database):
        self._settings = Settings(database=database, group_max_symbols=0)
        self._engine, self._rng = Engine(self._settings), np.random.default_rng(0)
        self._second, self._prices = 0, np.full(len(SYMBOLS), 100.0)
        self._saved, self._unsaved = (msgspec.msgpack.encode(GroupingState()), 0), []
        self.start()

    def start(self):
        """From what was last saved, so that all since then is worked out again."""
        self.store = Store(store_url(self._settings))
        state, self._after = self._saved
        self._grouping = Grouping(self._settings, msgspec.msgpack.decode(state, type=GroupingState))
        self._grouping.set_width(len(SYMBOLS))
        self._store(self._unsaved)

    def save(self):
        self._saved, self._unsaved = (msgspec.msgpack.encode(self._grouping.state), self._after), []

    def quote(self, seconds, falls):
        """Each symbol in `falls` drops by that share at once."""
        returns = self._rng.normal(0, 8e-5, (seconds, len(SYMBOLS)))
        returns[0] += [np.log1p(-falls.get(symbol, 0)) for symbol in SYMBOLS]
        mid = self._prices * np.exp(np.cumsum(returns, axis=0))
        ts_ns = START_NS + (self._second + np.arange(seconds)) * SECOND
        self._second, self._prices = self._second + seconds, mid[-1]
        batch = Batch.of(
            SYMBOLS,
            type=EventType.QUOTE,
            symbol=np.tile(np.arange(len(SYMBOLS)), seconds),
            ts_ns=ts_ns.repeat(len(SYMBOLS)),
            bid=(mid * 0.9999).round(3).ravel(),
            ask=(mid * 1.0001).round(3).ravel(),
        )
        self._unsaved += (alerts := self._engine.process(batch))
        self._store(alerts)

    def _store(self, alerts):
        self.store.transact(append_alerts, alerts)
        grouping, wanted = self._grouping, Filter(revisions="all", after_seq=self._after)
        grouping.add(self.store.alerts.page(wanted, 10**6))
        self._after = self.store.transact(last_seq)
        grouping.end_quiet(dict.fromkeys(grouping.open_symbols(), self._engine.now_ns))
        changes = [
            IncidentChange(incident, [(each.alert_id, each.symbol, each.kind) for each in members])
            for incident in filter(None, map(grouping.take, sorted(grouping.state.changed)))
            for members in [map(grouping.state.members.get, incident.alert_ids)]
        ]
        self.store.transact(append_incidents, sorted(changes, key=lambda c: c.incident.start_ts))

    def read(self, collection):
        return {each.id: each for each in getattr(self.store, collection).page(Filter(), 10**6)}

    def review(self, collection, item, review, is_bulk):
        """Returns the entry that an undo would name, or None if nothing was reviewed."""
        table = getattr(tables, collection)
        seen = Seen(revision=item.revision, status=item.status, owners=owners(item))
        if is_bulk:
            named = Filter(ids=[item.id])
            first = reviews.review_all(
                self.store, table, named, review, "al", {item.id: seen}
            ).first
            return first and first.seq
        with suppress(reviews.ConflictError):
            return self.store.transact(reviews.add_review, table, item.id, review, "al", seen).seq

    def undo(self, decision):
        with suppress(NotUndoableError):
            undo(self.store, decision.seq, "al")

    def mute(self, symbol):
        return self.store.transact(
            mutes.add_mute, MuteTerms(symbol=symbol, duration_s=999), "al"
        ).id

    def unmute(self, mute_id):
        self.store.transact(mutes.end_mute, mute_id, "al")
        while due := self.store.transact(unmuting.due_mute):
            self.store.transact(unmuting.return_some, due)
        self._store([])

    def histories(self, collection, ids):
        return self.store.transact(histories, getattr(tables, collection), ids)


class Decided(NamedTuple):
    seq: int
    collection: str
    item: object  # as it was shown
    alerts: list  # that were shown with it
    review: Review


def owners(item):
    return [item.assignee, *getattr(item, "co_owners", ())] if item.assignee else []


def size(alert):
    is_move = alert.kind in ("jump", "price_move", "gap")
    return abs(alert.change_bp or 0) * is_move


class Desk(RuleBasedStateMachine):
    """It keeps its own record of what people saw and asked for, and compares the store with it."""

    def __init__(self, service):
        super().__init__()
        self.service, self.notes = service, count()
        self.decided, self.mutes = [], {}
        self.must_hold = []  # escalations and assignments that no one has knowingly replaced
        self.born = {}  # by alert: the history's length before it

    def teardown(self):
        self.service.store.close()

    @initialize(first=st.sampled_from(ACTIONS), second=st.sampled_from(ACTIONS))
    def begin(self, first, second):
        self.service.quote(600, {})
        for symbol, action in (("A", first), ("B", second)):
            self.move({symbol}, 0.013, 90)
            self.review("incidents", 0, action, "bo", looks_first=True, is_bulk=False)
        assert len(self.decided) == 2

    @rule(fall=FALLS, seconds=PAUSES_S)
    def move_together(self, fall, seconds):
        self.move(SYMBOLS, fall, seconds)

    @rule(symbols=st.sets(st.sampled_from(SYMBOLS), max_size=2), fall=FALLS, seconds=PAUSES_S)
    def move(self, symbols, fall, seconds):
        entries = self.service.store.transact(last_seq, tables.history)
        self.service.quote(seconds, dict.fromkeys(symbols, fall))
        self.born = dict.fromkeys(self.service.read("alerts"), entries) | self.born

    @rule()
    def look(self):
        """Until the next look, reviews are made from a screen that is out of date."""
        self.screen = {name: self.service.read(name) for name in ("alerts", "incidents")}

    @rule(
        collection=st.sampled_from(["incidents", "incidents", "alerts"]),
        row=st.integers(0, 5),
        action=st.sampled_from(ACTIONS),
        owner=st.sampled_from(["bo", "cy", None]),
        looks_first=st.booleans(),
        is_bulk=st.booleans(),
    )
    def review(self, collection, row, action, owner, looks_first, is_bulk):
        if looks_first:
            self.look()
        items = [each for each in self.screen[collection].values() if each.severity != "info"]
        items = [each for each in items if not getattr(each, "merged_into", None)]
        item = items[-1 - row % len(items)]
        more = {"dismiss": {"reason": "Known"}, "assign": {"assignee": owner}}.get(action, {})
        review = Review(action=action, note=f"Note {next(self.notes)}", **more)
        if not (seq := self.service.review(collection, item, review, is_bulk)):
            return
        shown = [self.screen["alerts"][each] for each in getattr(item, "alert_ids", [item.id])]
        self.decided.append(decided := Decided(seq, collection, item, shown, review))
        self.must_hold = [each for each in self.must_hold if not self.replaces(decided, each)]
        if action == "escalate" or review.assignee:
            self.must_hold.append(decided)

    def replaces(self, new, old):
        now = self.current(new)
        if self.current(old).id not in (now.id, *getattr(now, "alert_ids", ())):
            return False
        if old.review.action == "assign":
            return new.review.action == "assign" and old.review.assignee in owners(new.item)
        is_lower = new.review.action in ("dismiss", "acknowledge", "reopen")
        return is_lower and new.item.status == "escalated"

    @precondition(lambda self: self.decided)
    @rule(back=st.integers(0, 3))
    def undo(self, back):
        decided = self.decided[-1 - back % len(self.decided)]
        self.service.undo(decided)
        self.must_hold = [each for each in self.must_hold if each is not decided]

    @rule(symbol=st.sampled_from(SYMBOLS))
    def mute_or_unmute(self, symbol):
        if symbol in self.mutes:
            self.service.unmute(self.mutes.pop(symbol))
        else:
            self.mutes[symbol] = self.service.mute(symbol)

    @rule(is_crash=st.booleans())
    def restart(self, is_crash):
        if not is_crash:
            self.service.save()
        self.service.store.close()
        self.service.start()

    def current(self, decided):
        """The item that was reviewed, or the wider incident that it has become part of."""
        items = self.service.read(decided.collection)
        item = items[decided.item.id]
        while wider := getattr(item, "merged_into", None):
            item = items[wider]
        return item

    @invariant()
    def no_critical_alert_is_hidden_unseen(self):
        incidents = [
            each for each in self.service.read("incidents").values() if not each.merged_into
        ]
        homes = {alert_id: each for each in incidents for alert_id in each.alert_ids}
        for alert in self.service.read("alerts").values():
            if alert.severity != "critical":
                continue
            home = homes[alert.id]
            assert alert.symbol in self.mutes or not (alert.muted or home.muted), alert.summary
            if alert.status in SETTLED or home.status in SETTLED:
                seen = [
                    shown
                    for each in self.decided
                    if each.review.action in ("dismiss", "acknowledge")
                    for shown in each.alerts
                    if shown.id in home.alert_ids and shown.severity != "info"
                ]
                assert any(each.severity == "critical" for each in seen), alert.summary
                assert any(2 * each.score >= alert.score for each in seen), alert.summary
                assert 2 * (max(map(size, seen)) or np.inf) >= size(alert), alert.summary

    @invariant()
    def no_escalation_or_owner_is_lost(self):
        for decided in self.must_hold:
            item, owner = self.current(decided), decided.review.assignee
            assert owner in owners(item) if owner else item.status == "escalated", decided.review

    @invariant()
    def no_note_is_lost_and_none_is_older_than_its_alert(self):
        for decided in self.decided:
            item_id = self.current(decided).id
            entries = self.service.histories(decided.collection, [item_id])[item_id]
            assert decided.review.note in [each.note for each in entries]
        for alert_id, entries in self.service.histories("alerts", [*self.born]).items():
            assert all(each.seq > self.born[alert_id] for each in entries)


@pytest.mark.parametrize("is_postgres", [False, True])
@pytest.mark.slow
def test_a_decision_covers_what_was_seen_and_none_is_lost(request, tmp_path, is_postgres):
    files = (f"sqlite:///{tmp_path}/{number}.db" for number in count())
    new = request.getfixturevalue("postgres").new_database if is_postgres else files.__next__
    run_state_machine_as_test(
        lambda: Desk(Service(new())),
        settings=settings(
            max_examples=EXAMPLES // (2 if is_postgres else 1),
            stateful_step_count=30,
            suppress_health_check=list(HealthCheck),
        ),
    )
