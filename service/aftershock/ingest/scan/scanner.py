"""Scanning messages from Python."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from subprocess import Popen
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from aftershock.compiling.second_process import unless_it_compiles
from aftershock.engine.kernel.records import Table, as_array, dtype_of
from aftershock.ingest.scan.events import SHORTEST_EVENT, EventColumns
from aftershock.ingest.scan.loop import MessageBounds, compile_scan
from aftershock.ingest.scan.symbols import Symbols
from aftershock.ingest.scan.tokens import Text
from aftershock.ingest.validation import Unchecked
from aftershock.model.events import NUMBER_COLUMNS, Batch, Columns

_BOUNDS = dtype_of(MessageBounds)
_compilers: list[Popen[bytes]] = []

logger = logging.getLogger(__name__)


class ScannedEvents:
    """Some rows of the batch that one scan made of its messages."""

    def __init__(self, batch: Batch, start: int, stop: int) -> None:
        self.batch, self.start, self.stop = batch, start, stop

    def __len__(self) -> int:
        return self.stop - self.start

    def to_columns(self) -> Unchecked:
        is_all = len(self) == len(self.batch)
        return Unchecked(self.batch if is_all else self.batch[self.start : self.stop], {})


class Scanned(NamedTuple):
    events: ScannedEvents
    producer_id: str | None
    batch_number: int


class _Arguments(NamedTuple):
    text: Text
    lengths: NDArray[np.int64]
    found: Table[MessageBounds]
    rows: EventColumns
    symbols: Symbols
    most_events: int


def scan(messages: Sequence[bytes], most_events: int) -> list[Scanned]:
    """Reads the messages that come before the first that is unusual, or has too many events.

    While the scan is being compiled it reads none, and so leaves all to the general decoder.
    """
    if not all(map(_has_succeeded, _compilers)):
        return []
    text = b"\0".join([b"", *messages, b""])
    arguments = _arguments(text, messages, most_events)
    if not (count := compiled_scan()(*arguments)):
        return []
    found = as_array(arguments.found)[:count]
    batch = Batch(arguments.symbols.listed(), _columns(arguments.rows, int(found["stop"][-1])))
    return [
        Scanned(ScannedEvents(batch, start, stop), text[first:last].decode() or None, number)
        for start, stop, first, last, number, _ in found.tolist()
    ]


def prepare_scan() -> None:
    """Loads the scan from the cache or, if it is not there, has a second process compile it."""
    if process := unless_it_compiles(compiled_scan):
        _compilers.append(process)


def _has_succeeded(compiler: Popen[bytes]) -> bool:
    """If it failed, the scan is done without: to compile it here would stop the service."""
    if status := compiler.poll():
        _warn_once(status)
    return status == 0


@cache
def _warn_once(status: int) -> None:
    logger.warning(
        "the JSON scan was not compiled (exit status %d), so input is read more slowly: "
        "run `aftershock compile`, and restart",
        status,
    )


@cache
def compiled_scan() -> Callable[..., int]:
    """The first call compiles it, or loads it from the cache."""
    return compile_scan(*_arguments(b"\0\0", [b""], 0))


def _arguments(text: bytes, messages: Sequence[bytes], most_events: int) -> _Arguments:
    """A row adds at most one symbol, and the names are no longer than the text."""
    most = min(len(text) // SHORTEST_EVENT, most_events * len(messages))
    rows = EventColumns(
        type=np.empty(most, np.uint8),
        symbol=np.empty(most, np.int32),
        ts_ns=np.empty(most, np.int64),
        numbers=np.empty((len(NUMBER_COLUMNS), most)),
        eligibility=np.empty(most, np.uint8),
    )
    lengths = np.fromiter(map(len, messages), np.int64, len(messages))
    found = cast(Table[MessageBounds], np.zeros(len(messages), _BOUNDS))
    symbols = Symbols.with_room(most, len(text))
    return _Arguments(np.frombuffer(text, np.uint8), lengths, found, rows, symbols, most_events)


def _columns(rows: EventColumns, count: int) -> Columns:
    return Columns(
        type=rows.type[:count],
        symbol=rows.symbol[:count],
        ts_ns=rows.ts_ns[:count],
        **dict(zip(NUMBER_COLUMNS, rows.numbers[:, :count], strict=True)),
        eligibility=rows.eligibility[:count],
        story=np.zeros(count, np.int32),
        received_ns=np.zeros(count, np.int64),
    )
