import numpy as np

from aftershock.sources.files.ordering import merge
from tests.support.markets import dirty_market, merged, to_batch, to_events, walk

A, B = walk(60, symbol="A"), walk(60, symbol="B", every_s=0.4)


def merge_events(*files):
    return to_events(merge([to_batch(events) for events in files]))


def test_files_merge_in_time_order():
    assert merge_events(A, B) == merged(A, B)


def test_a_file_sorted_by_symbol():
    assert merge_events(A + B) == merged(A, B)


def test_newest_first_keeps_ties_in_order():
    assert merge_events(A[::-1]) == A


def test_a_shuffled_file_is_sorted():
    events = walk(60, feed="trades")
    assert merge_events([events[n] for n in np.random.default_rng(0).permutation(240)]) == events


def test_stray_times_keep_their_place_for_the_engine_to_judge():
    events = to_events(to_batch([e for e in dirty_market(0) if e["type"] != "news"]))
    result = merge_events(events)
    for symbol in ("AAA", "B/USD", "C"):
        own = [[event for event in each if event["symbol"] == symbol] for each in (result, events)]
        assert own[0] == own[1]
