from hypothesis import given
from hypothesis import strategies as st

from aftershock.events import Batch
from aftershock.log import numbers
from aftershock.log.numbers import MOST_GAPS, SeenNumbers
from aftershock.parcels import Parcel, Span


def kept(seen, sent):
    """Each message is one event, whose time is its place in `sent`."""
    parcels = [
        Parcel(Batch.of(["A"], ts_ns=[n]), [Span(*each, 0, 1)]) for n, each in enumerate(sent)
    ]
    parcel = Parcel.decode(Parcel.concat(parcels).encode())
    return [sent[n] for n in seen.without_repeats(parcel).columns.ts_ns]


@given(st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 30)))))
def test_it_agrees_with_a_set_across_restarts(groups):
    stored, counted = {}, []
    for group in groups:
        seen = SeenNumbers(stored)
        counted += kept(seen, group)
        stored |= seen.take_changes()
    assert counted == list(dict.fromkeys(each for group in groups for each in group))


def test_its_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(numbers, "MOST_PRODUCERS", 2)
    seen = SeenNumbers({})
    kept(seen, [("a", 2 * n) for n in range(MOST_GAPS + 2)])
    assert kept(seen, [("a", 1), ("a", 3), ("b", 0), ("a", 5), ("c", 0)])[0] == ("a", 3)
    assert [name for name, runs in seen.take_changes().items() if runs is None] == ["b"]
