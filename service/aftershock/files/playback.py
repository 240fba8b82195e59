"""Playing recorded events at their own pace, or a multiple of it."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from aftershock.model.events import Batch
from aftershock.model.times import SECOND

LONGEST_PAUSE_S = 10
_MOST_EVENTS = 5_000
_GATHER_S = 0.02


def in_messages(batches: Iterable[Batch], speed: float | None) -> Iterator[Batch]:
    """Each comes when it is due; without a `speed`, at once. A night takes `LONGEST_PAUSE_S`."""
    clock_s, last_ns = time.monotonic(), None
    for batch in filter(len, batches):
        due_s = np.zeros(len(batch))
        is_paced = ~batch.is_adjustment()  # which may have any date, and so causes no pause
        if speed and is_paced.any():
            ts_ns = batch.columns.ts_ns[is_paced]
            # The least of three times, which a tick with a wrong date cannot pull forward.
            ahead_ns = np.minimum.reduce(
                [np.append(ts_ns[n:], [ts_ns[-1]] * min(n, len(ts_ns))) for n in range(3)]
            )
            running_ns = np.maximum.accumulate(np.append(last_ns or ahead_ns[0], ahead_ns))
            due_s[is_paced] = clock_s + np.cumsum(
                np.minimum(np.diff(running_ns) / SECOND / speed, LONGEST_PAUSE_S)
            )
            due_s = np.maximum.accumulate(due_s)
            clock_s, last_ns = float(due_s[-1]), int(running_ns[-1])
        start = 0
        while start < len(batch):
            if (wait_s := due_s[start] - time.monotonic()) > 0:
                time.sleep(max(wait_s, _GATHER_S))
            stop = min(int(np.searchsorted(due_s, time.monotonic(), "right")), start + _MOST_EVENTS)
            yield batch[start:stop]
            start = stop
