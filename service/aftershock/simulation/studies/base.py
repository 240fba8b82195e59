"""What a study reports, and how it repeats an experiment."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

_Outcome = TypeVar("_Outcome")


class Figure(NamedTuple):
    """One result of a study, beside the paper's if it has one."""

    design: str
    measure: str
    ours: float | None
    error: float | None  # one Monte Carlo standard error
    paper: float | None


@dataclass(frozen=True)
class Trials:
    """The runner of a study's simulated paths.

    Each path has its own seed, so results do not depend on how many processes run them.
    """

    paths: int
    seed: int = 0
    executor: Executor | None = None

    def run(self, experiment: Callable[..., _Outcome], *design: Any) -> list[_Outcome]:
        """`experiment(*design, rng)` once for each path."""
        key = zlib.crc32(repr(design).encode())
        rngs = (np.random.default_rng([self.seed, key, path]) for path in range(self.paths))
        if self.executor is None:
            return [experiment(*design, rng) for rng in rngs]
        chunk = self.paths // 50 + 1
        return list(self.executor.map(partial(experiment, *design), rngs, chunksize=chunk))


class Study(NamedTuple):
    run: Callable[[Trials], Iterator[Figure]]
    paths: int


def share(design: str, measure: str, hits: Sequence[Any], paper: float | None = None) -> Figure:
    if not len(hits):
        return Figure(design, measure, None, None, paper)
    rate = float(np.mean(hits))
    return Figure(design, measure, rate, math.sqrt(rate * (1 - rate) / len(hits)), paper)


def median(
    design: str, measure: str, values: Sequence[float], paper: float | None = None
) -> Figure:
    if not len(values):
        return Figure(design, measure, None, None, paper)
    reach = 0.5 / math.sqrt(len(values))  # the rank of a sample median varies by this share
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach]).tolist()
    return Figure(design, measure, middle, (high - low) / 2, paper)
