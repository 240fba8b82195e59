"""How long to wait before trying again."""

import random
import time
from email.utils import mktime_tz, parsedate_tz


class Backoff:
    """A pause between retries that doubles up to a cap, with jitter to keep clients apart.

    >>> pauses = Backoff(1, 8)
    >>> all(low / 2 <= pauses.next_s() <= low for low in (1, 2, 4, 8, 8))
    True
    """

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self._step_s = first_s

    def next_s(self, retry_after: str | None = None) -> float:
        """At least what a Retry-After header asks for, up to an hour."""
        pause_s = self._step_s * random.uniform(0.5, 1)
        self._step_s = min(2 * self._step_s, self._longest_s)
        return max(pause_s, min(_asked_s(retry_after or ""), 3_600))

    def reset(self) -> None:
        self._step_s = self._first_s


def _asked_s(retry_after: str) -> float:
    """The header is a count of seconds or an HTTP date. Anything else asks for nothing."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        date = parsedate_tz(retry_after)
        return mktime_tz(date) - time.time() if date else 0
    except (ValueError, OverflowError):
        return 0
