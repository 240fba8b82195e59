from typing import Annotated

from aftershock.engine.kernel.fields import pack, unpack, view
from aftershock.engine.kernel.records import Record, Table, new_table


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
    unpack(packed, same, 0)
    assert same.tobytes() == old[1:].tobytes()
    unpack(packed, new, 0)
    row = view(new, 0)
    assert (row.flag, row.price, row.parts[7].count, row.parts[7].added) == (True, -1.5, 3.0, 0)
