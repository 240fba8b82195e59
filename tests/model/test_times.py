from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aftershock.model.epochs import epochs_to_ns
from aftershock.model.times import NEVER, format_time, parse_time

MOMENT_NS = 1_381_341_600_120_000_000
NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    "spelling",
    [
        1381341600.12,
        1381341600120,
        1381341600120.0,
        1381341600120000,
        MOMENT_NS,
        "1381341600.12",
        str(MOMENT_NS),
        "2013-10-09T18:00:00.120Z",
        "2013-10-09t18:00:00.12z",
        "2013-10-09 14:00:00.120000000-04:00",
        "2013-10-09T23:30:00.12+0530",
    ],
)
def test_every_spelling_is_the_same_moment(spelling):
    assert parse_time(spelling) == MOMENT_NS


def test_nanoseconds_survive():
    assert parse_time("2013-10-09T18:00:00.120000007Z") == MOMENT_NS + 7


def test_a_time_without_offset_needs_a_zone():
    assert parse_time("2013-10-09 14:00:00.12", NEW_YORK) == MOMENT_NS
    with pytest.raises(ValueError, match="no UTC offset"):
        parse_time("2013-10-09 14:00:00")


@pytest.mark.parametrize("text", ["2013-11-03 01:30:00", "2013-03-10 02:30:00"])
def test_a_time_that_dst_repeats_or_skips_is_not_guessed(text):
    with pytest.raises(ValueError, match="DST"):
        parse_time(text, NEW_YORK)


@pytest.mark.parametrize("value", ["", "soon", "2013-13-09T18:00:00Z", "nan", float("inf")])
def test_nonsense_is_refused(value):
    with pytest.raises(ValueError, match=r"not a time|neither"):
        parse_time(value)


def test_extremes_do_not_overflow():
    assert parse_time(10**400) == parse_time("9999-01-01T00:00:00Z") == NEVER
    assert parse_time(-1e300) == parse_time("0001-01-01T00:00:00Z") == 0


@given(st.integers(-(2**63), 2**63 - 1) | st.floats(-1e19, 1e19))
def test_columns_and_single_values_agree(value):
    assert epochs_to_ns(np.array([value])).tolist() == [parse_time(value)]


def test_format():
    assert format_time(MOMENT_NS) == "2013-10-09T18:00:00.120000Z"
