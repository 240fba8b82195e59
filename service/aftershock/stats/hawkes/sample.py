"""Observed events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aftershock.stats.arrays import Floats, Integers


class Sample:
    """One realisation: for each coordinate, event times from 0 to `end`, in any order.

    `end` is one time, or one for each coordinate. An event excites in proportion to its mark.
    """

    def __init__(
        self, times: Sequence[ArrayLike], end: ArrayLike, marks: Sequence[ArrayLike] | None = None
    ) -> None:
        self.times = [np.asarray(each, float) for each in times]
        if not self.times or any(each.ndim != 1 for each in self.times):
            raise ValueError("times must hold one list of event times for each coordinate")
        ends = np.asarray(end, float)
        if ends.shape not in ((), (len(self.times),)) or not np.all((ends > 0) & (ends < np.inf)):
            raise ValueError("end must be a time above zero, or one for each coordinate")
        self.ends = np.full(len(self.times), ends)
        for coordinate, (each, last) in enumerate(zip(self.times, self.ends, strict=True)):
            if not np.all((each >= 0) & (each <= last)):
                raise ValueError(f"coordinate {coordinate} has a time outside 0 to {last:g}")
        if marks is None:
            marks = [np.ones(len(each)) for each in self.times]
        self.marks = [np.asarray(each, float) for each in marks]
        if [each.shape for each in self.marks] != [each.shape for each in self.times]:
            raise ValueError("marks must have one value for each event")
        if not all(np.all((each >= 0) & (each < np.inf)) for each in self.marks):
            raise ValueError("marks must be finite and not negative")


class Timeline(NamedTuple):
    """All coordinates' events in time order."""

    times: Floats
    coordinates: Integers
    marks: Floats
    ends: Floats

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "Timeline":
        """Several samples are added onto one clock, (6)."""
        ends = samples[0].ends
        if any(not np.array_equal(sample.ends, ends) for sample in samples):
            raise ValueError('samples on one clock must end together: try pooling="likelihood"')
        times = [each for sample in samples for each in sample.times]
        coordinates = np.repeat(np.arange(len(times)) % len(ends), [*map(len, times)])
        marks = np.concatenate([each for sample in samples for each in sample.marks])
        order = np.argsort(merged := np.concatenate(times), kind="stable")
        return cls(merged[order], coordinates[order], marks[order], ends)
