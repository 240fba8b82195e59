"""What a message costs to read is bounded by the limits, whatever is in it."""

import json
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aftershock.ingest import long_json
from aftershock.ingest.decoder import Decoder
from aftershock.ingest.limits import MAX_EVENT_BYTES
from aftershock.ingest.wire import to_fields
from aftershock.settings import Settings
from tests.support.markets import as_arrow, at, trade
from tests.support.messages import read_entry, read_message

LIMITS = Settings(max_batch_events=10_000, max_message_mb=16)
GOOD = json.dumps(trade(0, 1))
NUMBERED = '{"producer_id":"p","batch_number":1,"events":%s}'
TOO_MANY, TOO_LONG = "too_large: a message holds at most 10,000", "too_large: an event is at most 1"


def receive(sent):
    return Decoder(9).receive([read_message(sent, LIMITS)])


def words():
    return "[" + '"ab",' * 1_000_000 + '"ab"]'


def with_field(name, value):
    return f'{GOOD[:-1]},"{name}":{value}}}'


@pytest.mark.parametrize(
    ("make", "accepted", "cause"),
    [
        (lambda: "[" + "0," * 5_000_000 + "0]", 0, TOO_MANY),
        (words, 0, TOO_MANY),
        (lambda: words().replace("ab", "[["), 0, TOO_MANY),
        (lambda: NUMBERED % words(), 0, TOO_MANY),
        (lambda: "{" + "".join(f'"{n}":0,' for n in range(500_000)) + '"":0}', 0, TOO_LONG),
        (lambda: with_field("conditions", words()), 0, TOO_LONG),
        (lambda: NUMBERED % f'{words()},"events":[{GOOD},0]', 0, TOO_MANY),
        (lambda: f"[{GOOD},{with_field('conditions', words())},{GOOD}]", 2, TOO_LONG),
        (lambda: f"[{with_field('size', 'NaN')},{with_field('x', words())}]", 1, TOO_LONG),
        (lambda: f"[{(with_field('x', words()[:2_001] + 'NaN]') + ',') * 1_000}7]", 1_000, "malf"),
    ],
)
def test_a_long_message_is_never_built_whole(make, accepted, cause):
    sent = make().encode()
    tracemalloc.start()
    try:
        log_entry, (rejection,), *_ = receive(sent)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (len(log_entry.batch), str(rejection)[: len(cause)]) == (accepted, cause)
    assert rejection.sent
    assert rejection.sent.encode() in sent
    assert peak < 3 * len(sent) + 10e6


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("[%s", "not valid JSON: Input data was truncated"),
        ("[%s,]", "not valid JSON: trailing comma"),
        ("[NaN,,%s]", "not valid JSON: invalid character (byte 5)"),
        ("[%s}", "not valid JSON: expected ',' or ']'"),
        ("[%s]\n[]", "not valid JSON: trailing characters"),
        ("ts,%s", "not valid JSON: a message begins with"),
        ("[%s," + "[" * 64 + "]" * 65, "nested too deeply"),
        ('{"events":[%s],"batch_number":1}', "a numbered batch needs a producer_id"),
    ],
)
def test_a_long_message_that_is_broken_is_refused_with_the_cause(form, cause):
    answer = receive((form % ",".join([with_field("x", f'"{"x" * 9_000}"')] * 150)).encode())
    assert answer.refusals == ["malformed"]
    assert answer.rejections[0].detail.startswith(cause)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("count", [0, 2, 150])
def test_padding_and_encodings_do_not_matter(encoding, count):
    events = json.dumps([trade(0, 1, x="é" * 9_000)] * count, ensure_ascii=False)
    answer = receive(f" {NUMBERED % events}{' ' * MAX_EVENT_BYTES}".encode(encoding))
    assert (answer.rejections, answer.log_entry.spans) == ([], [("p", 1, 0, count)])


awkward = st.text('\\"[]{},é', max_size=9)
values = st.recursive(
    awkward | st.floats(), lambda v: st.lists(v) | st.dictionaries(awkward, v), max_leaves=4
)


@settings(max_examples=60)
@given(st.lists(values | values.map(lambda v: trade(0, 1, x=v)), max_size=9), st.integers(1, 60))
@pytest.mark.slow
def test_splitting_finds_the_events_that_a_parser_finds(events, step):
    sent = json.dumps(events).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_json, "_SCAN_BYTES", step)
        patch.setattr(long_json, "PIECE_BYTES", 4 * step)
        split = long_json.SplitEvents(sent, 9)
    assert [split.original(n).decode() for n in range(len(split))] == [*map(json.dumps, events)]
    together = Decoder(9).receive([read_message(sent, LIMITS)._replace(events=split)])
    assert to_fields(together.log_entry.batch) == to_fields(receive(sent).log_entry.batch)
    assert together.receipts() == receive(sent).receipts()


def test_an_entry_of_fields_is_an_event_and_has_its_limit():
    fields = {k.encode(): str(v).encode() for k, v in trade(0, 1, x="x" * MAX_EVENT_BYTES).items()}
    assert read_entry(fields, LIMITS).refusal == "too_large"


def shared(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), text)


def viewed(text, rows):
    one = pa.array([text], pa.string_view()).buffers()
    views = pa.py_buffer(one[1].to_pybytes()[:16] * rows)
    return pa.Array.from_buffers(pa.string_view(), rows, [None, views, one[2]])


def news_table(rows, **columns):
    return pa.table(
        {"type": ["news"] * rows, "symbol": ["A"] * rows, "ts": [at(0)] * rows} | columns
    )


@pytest.mark.parametrize("name", ["type", "symbol", "ts", "conditions", "tape", "headline"])
@pytest.mark.parametrize(
    "column",
    [
        lambda text, rows: shared([text], rows),
        lambda text, rows: shared(viewed(text, 1), rows),
        lambda text, rows: shared(viewed(text, rows), rows),
        viewed,
    ],
)
def test_an_arrow_column_is_limited_by_its_decoded_size(name, column):
    sent = as_arrow(news_table(9_000, **{name: column("x" * 2_000, 9_000)}))
    for message in read_message(sent, LIMITS), read_entry({b"batch": sent}, LIMITS):
        assert message.refusal == "too_large"
        assert f"{name} decodes to 18,000,000 bytes" in message.events[0].why
        assert "16 MiB (max_message_mb)" in message.events[0].why


def test_rows_within_that_limit_share_their_headline():
    answer = receive(as_arrow(news_table(8_000, headline=shared(["x" * 2_000], 8_000))))
    assert len(answer.log_entry.batch) == 8_000
    assert len({id(story.headline) for story in answer.log_entry.batch.stories}) == 1


def test_a_dictionary_counts_for_each_record_batch():
    table = news_table(100, headline=shared(["Up", "x" * 2**20], 100))
    assert receive(as_arrow(table)).rejections == []
    (rejection,) = receive(as_arrow(pa.Table.from_batches(table.to_batches(1)))).rejections
    assert str(rejection).startswith("too_large: the record batches, each with its dictionaries")


def test_rows_that_take_no_bytes_get_one_rejection():
    table = pa.table(dict.fromkeys(("type", "symbol", "ts"), pa.nulls(9_000)))
    (rejection,) = receive(as_arrow(table)).rejections
    assert "nothing but nulls" in rejection.detail
