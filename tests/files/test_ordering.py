import json

import numpy as np
import pytest

from aftershock.files.formats import text
from aftershock.files.options import FileOptions
from aftershock.files.ticks import ticks_in_files, use_once
from aftershock.ingest.wire import to_fields
from aftershock.model.events import Batch
from tests.support import files
from tests.support.markets import dirty_market, merged, to_batch, walk

A, B = walk(60, symbol="A"), walk(60, symbol="B", every_s=0.4)


@pytest.fixture
def paths(write, small_steps):
    def write_all(*contents):
        return [
            write("\n".join(map(json.dumps, each)), f"{n}.jsonl") for n, each in enumerate(contents)
        ]

    return write_all


def test_files_merge_in_time_order(paths):
    assert files.read(*paths(A, B)[::-1]).events == merged(A, B)


def test_a_file_sorted_by_symbol(paths):
    assert files.read(*paths(A + B)).events == merged(A, B)


def test_newest_first_keeps_ties_in_order(paths):
    assert files.read(*paths(A[::-1])).events == A


def test_a_shuffled_file_is_sorted(paths):
    events = walk(60, feed="trades")
    shuffled = [events[n] for n in np.random.default_rng(0).permutation(240)]
    assert files.read(*paths(shuffled)).events == events


@pytest.mark.slow
def test_stray_times_keep_their_place_for_the_engine_to_judge(paths):
    events = to_fields(to_batch(dirty_market(0, 300)))
    result = files.read(*paths(events)).events
    for symbol in ("AAA", "B/USD", "C"):
        own = [[event for event in each if event["symbol"] == symbol] for each in (result, events)]
        assert own[0] == own[1] != []


@pytest.mark.slow
def test_by_symbol(paths):
    with ticks_in_files(paths(B, A), FileOptions(), print) as ticks:
        assert [(name, to_fields(own)) for name, own in ticks.by_symbol()] == [("A", A), ("B", B)]


@pytest.mark.parametrize(("events", "counts"), [(A, [None]), (A + B, [None, len(A + B)])])
@pytest.mark.slow
def test_a_lone_file_is_spooled_only_if_it_needs_sorting(paths, events, counts):
    told = []

    def use(batches, count):
        told.append(count)
        return to_fields(Batch.concat(list(batches)))

    assert use_once(paths(events), FileOptions(), print, use) == merged(events)
    assert told == counts


@pytest.mark.parametrize(
    "line",
    [
        "",
        ",,,",
        "A,{ts},nan,",
        "A,{ts},1e2,5",
        "A,{ts},dear,",
        "A,{ts},1,2,3",
        "A,{ts}",
        "A,93000,1,",
        "A,{ts}.5,1,",
        ",{ts},1,",
        "symbol,ts,price,size",
        "A,{ts},+1.,.5",
        "A,{ts},1.5x,",
    ],
)
def test_an_odd_line_reads_the_same_in_a_later_block(read, monkeypatch, line):
    lines = [f"A,{each['ts']},{each['price']},100" for each in walk(60, feed="trades")]
    lines.insert(200, line.format(ts=lines[200].split(",")[1]))
    content = "\n".join(["symbol,ts,price,size", *lines])
    whole = read(content)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1_001)
    in_blocks = read(content)
    assert (in_blocks.events, in_blocks.notes) == (whole.events, whole.notes)
    assert len(whole.events) >= 240
