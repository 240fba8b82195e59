"""A log entry is read as it was written, or not at all."""

import pytest

from aftershock.log.entries import LogEntry
from aftershock.model.errors import InputError
from tests.support.markets import to_batch, to_events, walk

EVENTS = to_events(to_batch(walk(2)))
PAYLOAD = LogEntry(to_batch(EVENTS)).encode()
VERSION_AT = PAYLOAD.index(b"version") + len("version")


def test_no_changed_byte_or_cut_alters_an_event_or_costs_a_neighbour():
    changed = [
        PAYLOAD[:at] + bytes([PAYLOAD[at] ^ bits]) + PAYLOAD[at + 1 :]
        for at in range(len(PAYLOAD))
        for bits in (0x01, 0x10, 0x80)
        if at != VERSION_AT
    ]
    found = 0
    for payload in changed + [PAYLOAD[:length] for length in range(len(PAYLOAD))]:
        decoded = LogEntry.decode_all([PAYLOAD, payload, PAYLOAD])
        assert to_events(decoded.batch) == EVENTS * (2 if payload in decoded.unreadable else 3)
        found += len(decoded.unreadable)
    assert found > 3.5 * len(PAYLOAD)


def test_an_entry_of_a_later_release_is_not_taken_for_damage():
    with pytest.raises(InputError, match="newer release"):
        LogEntry.decode(PAYLOAD[:VERSION_AT] + b"\x7f" + PAYLOAD[VERSION_AT + 1 :])
