"""How late a job is with its input."""

import math
import time
from collections import deque

from aftershock.log.base import Chunk

# A job that is behind has nothing in hand while it reads its next chunk, but is late all the same.
_REMEMBERED_S = 1.0


class Lag:
    """The age of a job's unfinished input.

    It is told of each chunk when it is read, and when it is finished, in the same order.
    """

    def __init__(self) -> None:
        self._arrivals_s: deque[float] = deque()  # of the chunks in hand
        self._finished_s, self._last_lag_s = -math.inf, 0.0

    def note_read(self, chunk: Chunk) -> None:
        self._arrivals_s.append(chunk.received_s if len(chunk.log_entry.batch) else math.inf)

    def note_finished(self) -> None:
        if (arrival_s := self._arrivals_s.popleft()) < math.inf:
            self._finished_s = time.time()
            self._last_lag_s = self._finished_s - arrival_s

    def seconds(self) -> float:
        now_s = time.time()
        lately_s = self._last_lag_s if now_s < self._finished_s + _REMEMBERED_S else 0
        return max(0, lately_s, now_s - min(self._arrivals_s.copy(), default=now_s))
