"""The regular five-second grid."""

from aftershock.engine.kernel.output import BAR, Output, claim_row
from aftershock.engine.kernel.records import Record, compiled
from aftershock.engine.kernel.sampling import Sampler, last_price
from aftershock.times import SECOND

STEP_NS = 5 * SECOND


class Grid(Record):
    open: bool
    ends_ns: int
    day: int
    first_price: float
    after_gap: bool


@compiled
def restart_grid(grid: Grid, price: float) -> None:
    grid.first_price, grid.after_gap = price, True


@compiled
def open_bar(grid: Grid, ts_ns: int, day: int) -> None:
    # A step that the stream's clock has closed early stays closed: its stragglers join the next.
    grid.ends_ns = max((ts_ns // STEP_NS + 1) * STEP_NS, grid.ends_ns + STEP_NS)
    grid.open, grid.day = True, day


@compiled
def close_bar(grid: Grid, sampler: Sampler, slot: int, output: Output) -> None:
    bar = output.bars[claim_row(output, slot, BAR)]
    bar.ts_ns = grid.ends_ns
    bar.day = grid.day
    bar.first_price = grid.first_price
    bar.price = last_price(sampler)
    bar.spread = sampler.ask - sampler.bid
    bar.after_gap = grid.after_gap
    grid.open, grid.first_price, grid.after_gap = False, bar.price, False
