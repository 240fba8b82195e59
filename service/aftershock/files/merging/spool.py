"""Rows on disk, and sorting more of them than memory holds."""

from collections.abc import Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftershock.model.errors import InputError
from aftershock.model.events import COLUMN_DTYPES

ROW = np.dtype([("key", "<i8"), *COLUMN_DTYPES.items(), ("venue", "<u4")])
_OPAQUE = np.dtype((np.void, ROW.itemsize))  # copied whole, which is far quicker than by field
ROWS_AT_ONCE = 131_072
_IN_MEMORY_BYTES = 8 << 20
_SAMPLE_EVERY = 512

Table = NDArray[Any]  # of ROW


class SortedRun(NamedTuple):
    """A stretch of the spool whose rows are in order."""

    start: int  # among the spool's rows
    length: int


class Spool:
    """A temporary file of rows."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="aftershock-")  # noqa: SIM115
        self._rows = 0

    def append(self, table: Table) -> SortedRun:
        run, self._rows = SortedRun(self._rows, len(table)), self._rows + len(table)
        self.write(run, table)
        return run

    def write(self, run: SortedRun, table: Table) -> None:
        try:
            self._file.seek(run.start * ROW.itemsize)
            self._file.write(np.ascontiguousarray(table).view(np.uint8).data)
        except OSError as error:
            raise InputError(
                f"cannot write a temporary file: {error.strerror}; TMPDIR sets another place"
            ) from None

    def read(self, run: SortedRun) -> Table:
        table = np.empty(run.length, ROW)
        self._file.seek(run.start * ROW.itemsize)
        self._file.readinto(table.view(np.uint8).data)
        return table

    def close(self) -> None:
        self._file.close()


class Merge:
    """Runs that are each sorted by key, read as one. Equal keys go to the earlier run."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._runs: list[SortedRun] = []
        self._samples: list[NDArray[np.int64]] = []
        self._leading = 0

    def add(self, run: SortedRun, sample: NDArray[np.int64]) -> None:
        self._runs.append(run)
        self._samples.append(sample)

    def add_leading(self, run: SortedRun, sample: NDArray[np.int64]) -> None:
        """Its rows come before those of equal keys from `add`, whenever they were added."""
        self._runs.insert(self._leading, run)
        self._samples.append(sample)
        self._leading += 1

    def in_parts(self) -> list[list[SortedRun]]:
        """Of about `ROWS_AT_ONCE` rows each. All the rows of one key share a part."""
        samples = np.sort(np.concatenate([np.zeros(0, np.int64), *self._samples]))
        step = max(ROWS_AT_ONCE // _SAMPLE_EVERY, 1)
        return self.split_at(np.unique(samples[step::step]))

    def split_at(self, keys: NDArray[np.int64]) -> list[list[SortedRun]]:
        parts: list[list[SortedRun]] = [[] for _ in range(len(keys) + 1)]
        for run in self._runs:
            cuts = np.concatenate(
                [[0], np.searchsorted(self._spool.read(run)["key"], keys), [run.length]]
            )
            for part in np.flatnonzero(np.diff(cuts)).tolist():
                parts[part].append(
                    SortedRun(run.start + int(cuts[part]), int(cuts[part + 1] - cuts[part]))
                )
        return parts

    def tables(self, parts: Sequence[Sequence[SortedRun]]) -> Iterator[Table]:
        for runs in filter(None, parts):
            yield by_key(
                np.concatenate([self._spool.read(run).view(_OPAQUE) for run in runs]).view(ROW)
            )


def sample_of(table: Table) -> NDArray[np.int64]:
    return np.array(table["key"][::_SAMPLE_EVERY])


def by_key(table: Table) -> Table:
    keys = table["key"]
    return table if (keys[:-1] <= keys[1:]).all() else table.take(np.argsort(keys, kind="stable"))
