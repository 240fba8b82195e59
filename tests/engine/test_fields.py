from typing import Annotated

import pytest

from aftershock.engine.history.rings import latest
from aftershock.engine.kernel.fields import pack, unpack, view
from aftershock.engine.kernel.records import Record, Ring, Table, new_table


class OldPart(Record):
    count: int
    dropped: float


class Old(Record):
    flag: bool
    price: float
    parts: Annotated[Table[OldPart], 500]


class NewPart(Record):
    added: int
    count: float


class New(Record):
    parts: Annotated[Table[NewPart], 500]
    price: float
    flag: bool


def test_a_packed_record_is_small_and_opens_in_another_layout():
    old, same, new = new_table(Old, 2), new_table(Old, 1), new_table(New, 1)
    row = view(old, 1)
    row.flag, row.price, row.parts[7].count, row.parts[7].dropped = True, -1.5, 3, 9.0
    packed = pack(old, 1)
    assert len(packed.words) == 4 * 8
    unpack(packed, Old, same, 0)
    assert same.tobytes() == old[1:].tobytes()
    unpack(packed, New, new, 0)
    row = view(new, 0)
    assert (row.flag, row.price, row.parts[7].count, row.parts[7].added) == (True, -1.5, 3.0, 0)


def record_with(length):
    fields = {"added": int, "parts": Annotated[Table[OldPart], length]}
    return type("WithLength", (Record,), {"__annotations__": fields})


def resized(old_length, new_length, added, counter):
    old_type, new_type = record_with(old_length), record_with(new_length)
    old, new = new_table(old_type, 1), new_table(new_type, 1)
    row = view(old, 0)
    row.added = counter
    for number in range(added):
        row.parts[number % len(row.parts)].count = 100 + number
    unpack(pack(old, 0), new_type, new, 0)
    return view(new, 0).parts


@pytest.mark.parametrize("every", [0, 12])
@pytest.mark.parametrize(
    ("length", "added", "expected"),
    [(3, 2, [0, 1]), (3, 12, [9, 10, 11]), (7, 4, [0, 1, 2, 3]), (7, 12, [7, 7, 7, 8, 9, 10, 11])],
)
def test_a_ring_of_another_length_keeps_its_latest_entries(every, length, added, expected):
    counter = (added - 1) * every + 5 if every else added
    parts = resized(Ring(5, "added", every), Ring(length, "added", every), added, counter)
    assert [part.count - 100 for part in latest(parts, added)] == expected


@pytest.mark.parametrize(("length", "expected"), [(2, [100, 101]), (4, [100, 101, 102, 0])])
def test_a_plain_array_of_another_length_keeps_its_start(length, expected):
    assert [part.count for part in resized(3, length, 3, 3)] == expected
