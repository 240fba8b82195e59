"""The table of the symbols' histories, and the Python side of the loop that keeps it up."""

from collections.abc import Iterator, Sequence

from aftershock.engine.detectors import DETECTORS
from aftershock.engine.dispatch.hooks import SymbolHistory, compile_hooks
from aftershock.engine.dispatch.loop import (
    DispatchTables,
    EventTimeRow,
    LoopProgress,
    compile_next_to_show,
)
from aftershock.engine.history.minutes import Minutes, unfinished_prices
from aftershock.engine.history.price_minutes import PriceMinute
from aftershock.engine.history.record import HistoryRows, IntensityMinute, WakeState
from aftershock.engine.kernel.fields import clear, view
from aftershock.engine.kernel.observations import KINDS, Observation, ObservationBuffer, new_buffer
from aftershock.engine.kernel.records import Table, as_array, grown, new_table


class Histories:
    """Every symbol's history, by slot."""

    def __init__(self, expected_symbols: int) -> None:
        self._tables = DispatchTables(
            histories=new_table(SymbolHistory, expected_symbols),
            wakes=new_table(WakeState, expected_symbols),
            prices=new_table(PriceMinute, 0),
            intensities=new_table(IntensityMinute, 0),
            event_times=new_table(EventTimeRow, 0),
            progress=new_table(LoopProgress, 1),
        )
        self._progress = view(self._tables.progress, 0)
        self._rows: list[HistoryRows] = []
        try:
            self._next_to_show = compile_next_to_show(self._tables, new_buffer(0), 0)
        except Exception:
            for detector in DETECTORS:
                compile_hooks(detector)
            raise

    @property
    def table(self) -> Table[SymbolHistory]:
        return self._tables.histories

    def rows(self, slot: int) -> HistoryRows:
        first_moved = len(self._rows)
        self._rows += [HistoryRows() for _ in range(first_moved, slot + 1)]
        while len(self._rows) > len((old := self._tables).histories):
            histories, wakes, first_moved = grown(old.histories), grown(old.wakes), 0
            self._tables = old._replace(histories=histories, wakes=wakes)
        for moved, rows in enumerate(self._rows[first_moved:], first_moved):
            rows.history = history = view(self._tables.histories, moved)
            rows.returns, rows.sums = history.returns, history.sums
            rows.wake = view(self._tables.wakes, moved)
        return self._rows[slot]

    def clear(self, slot: int) -> None:
        clear(self._tables.histories, slot)
        clear(self._tables.wakes, slot)

    def take_in(self, buffer: ObservationBuffer) -> Iterator[tuple[int, int, Observation, int]]:
        """Yields a slot, the stream's clock, an observation, and the detectors that it wakes."""
        if len(self._tables.prices) < (room := len(buffer.entries)):
            self._tables = self._tables._replace(
                prices=new_table(PriceMinute, room),
                intensities=new_table(IntensityMinute, room),
                event_times=new_table(EventTimeRow, room),
            )
        self._progress.prices = self._progress.intensities = self._progress.event_times = row = 0
        entries, *found = map(as_array, buffer[1:])
        while (row := self._next_to_show(self._tables, buffer, row)) >= 0:
            slot, kind, stream_ns, _ = entries.item(row)
            yield slot, stream_ns, KINDS[kind]._make(found[kind].item(row)), self._progress.woken
        buffer.used[0] = 0

    def add_new_minutes(self, minutes: Minutes) -> None:
        """Of the last `take_in`."""
        if count := self._progress.intensities:
            minutes.intensity_rows += as_array(self._tables.intensities)[:count].tobytes()
            minutes.price_rows += as_array(self._tables.prices)[: self._progress.prices].tobytes()

    def unfinished_minutes(self, slots: list[int], symbols: Sequence[str]) -> Minutes:
        return Minutes(symbols, unfinished_prices(as_array(self.table)["minute"], slots))

    def new_event_times(self) -> list[tuple[int, int, int, int]]:
        return list(as_array(self._tables.event_times)[: self._progress.event_times].tolist())
