"""The symbols' histories, and the way through the kernel's output that keeps them up."""

from collections.abc import Iterator
from itertools import starmap

from aftershock.engine.kernel.fields import clear, view
from aftershock.engine.kernel.history.loop import (
    Attention,
    Counts,
    Crossing,
    History,
    Minute,
    Tables,
    compile_next_to_show,
)
from aftershock.engine.kernel.output import KINDS, Observation, Output, new_output
from aftershock.engine.kernel.records import Table, as_array, grown, new_table


class Rows:
    """One symbol's rows, wherever the tables have moved to."""

    history: History
    attention: Attention


class Histories:
    def __init__(self, expected_symbols: int) -> None:
        lengths = {History: expected_symbols, Attention: expected_symbols, Minute: 0, Crossing: 0}
        self._tables = Tables._make(starmap(new_table, (lengths | {Counts: 1}).items()))
        self._counts = view(self._tables.counts, 0)
        self._rows: list[Rows] = []
        self._next_to_show = compile_next_to_show(self._tables, new_output(0), 0)

    @property
    def table(self) -> Table[History]:
        return self._tables.histories

    def rows(self, slot: int) -> Rows:
        first_moved = len(self._rows)
        self._rows += [Rows() for _ in range(first_moved, slot + 1)]
        while len(self._rows) > len((old := self._tables).histories):
            histories, attentions, first_moved = grown(old.histories), grown(old.attentions), 0
            self._tables = old._replace(histories=histories, attentions=attentions)
        for moved, rows in enumerate(self._rows[first_moved:], first_moved):
            rows.history = view(self._tables.histories, moved)
            rows.attention = view(self._tables.attentions, moved)
        return self._rows[slot]

    def clear(self, slot: int) -> None:
        clear(self._tables.histories, slot)
        clear(self._tables.attentions, slot)

    def take_in(self, output: Output) -> Iterator[tuple[int, int, Observation]]:
        """Yields what the detectors must see, after its slot and the stream's clock."""
        if len(self._tables.minutes) < (room := len(output.entries)):
            minutes, crossings = new_table(Minute, room), new_table(Crossing, room)
            self._tables = self._tables._replace(minutes=minutes, crossings=crossings)
        self._counts.minutes = self._counts.crossings = row = 0
        entries, *found = map(as_array, output[1:])
        while (row := self._next_to_show(self._tables, output, row)) >= 0:
            slot, kind, stream_ns, _ = entries.item(row)
            yield slot, stream_ns, KINDS[kind]._make(found[kind].item(row))
        output.used[0] = 0

    def new_minutes(self) -> bytes:
        """Of the last `take_in`."""
        return as_array(self._tables.minutes)[: self._counts.minutes].tobytes()

    def new_crossings(self) -> list[tuple[int, int, int, int]]:
        return list(as_array(self._tables.crossings)[: self._counts.crossings].tolist())
