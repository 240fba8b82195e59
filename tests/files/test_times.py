"""Long columns of times take a shortcut through Arrow, which must change nothing."""

import pytest

from aftershock.files.values import timestamps


@pytest.mark.parametrize(
    "second",
    [
        "2024-03-05T15:00:01Z",
        "2024-03-05 15:00:01.123456789+00:00",
        "2024-03-05T16:00:01.5+01:00",
        "2024-03-05T10:00:01-0500",
        "2024-03-05T15:01Z",
        "2024-03-05T15:00:01",
        "2024-02-30T15:00:01Z",
        "2024-03-05T24:00:00Z",
        "1709650801000",
    ],
)
def test_both_readers_of_rfc_3339_agree(read, monkeypatch, second):
    text = f"ts,symbol,price\n2024-03-05T15:00:00Z,X,10\n{second},X,11\n2024-03-07T00:00:00Z,X,12\n"
    text += "2024-03-07T00:00:01Z,X,12\n" * 200
    without_arrow = read(text)
    monkeypatch.setattr(timestamps, "_WORTH_ARROW", 1)
    with_arrow = read(text)
    assert (with_arrow.events, with_arrow.notes) == (without_arrow.events, without_arrow.notes)
    assert len(with_arrow.events) >= 202
