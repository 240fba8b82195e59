"""Checking the options of an analysis, which a command has as flags and Python as keywords."""

import math
import re
from datetime import timedelta
from numbers import Integral, Real

import numpy as np

from aftershock.model.errors import InputError
from aftershock.model.times import parse_duration

Duration = str | float | timedelta | np.timedelta64  # such as "15m", or seconds


class OptionError(InputError):
    """An option that cannot be used. Its message has each keyword in backticks."""

    def in_flags(self) -> str:
        return re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), str(self))


def seconds(name: str, duration: Duration) -> float:
    if isinstance(duration, str):
        try:
            return parse_duration(duration)
        except ValueError as error:
            raise OptionError(f"`{name}`: {error}") from None
    if isinstance(duration, np.timedelta64):  # which would pass for a number of seconds
        duration = float(duration / np.timedelta64(1, "s"))
    length_s = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if not isinstance(length_s, Real) or not 0 <= float(length_s) < math.inf:
        raise OptionError(f"`{name}` must be a duration like '15m', or seconds from zero up")
    return float(length_s)


def length_s(name: str, duration: Duration | None) -> float | None:
    """A duration that may be left out, but not be under a second."""
    if duration is None:
        return None
    if (length := seconds(name, duration)) < 1:
        raise OptionError(f"`{name}` must be at least 1s")
    return length


def positive(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(f"`{name}` must be a number above zero")
    return float(value)


def between(name: str, value: float, lowest: float, highest: float) -> float:
    if not isinstance(value, Real) or not lowest <= float(value) <= highest:
        raise OptionError(f"`{name}` must be a number from {lowest:g} to {highest:g}")
    return float(value)


def whole(name: str, value: int, lowest: int, highest: int | None = None) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) <= (highest or math.inf):
        limit = f"to {highest:,}" if highest else "up"
        raise OptionError(f"`{name}` must be a whole number from {lowest} {limit}")
    return int(value)
