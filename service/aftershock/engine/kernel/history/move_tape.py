"""The threshold events of the last two minutes."""

from typing import Annotated

from aftershock.engine.kernel.history.bar_tape import DETAIL_NS
from aftershock.engine.kernel.output import Move
from aftershock.engine.kernel.records import Record, Table, compiled

MOVES_HELD = 16


class TapeMove(Record):
    ts_ns: int
    opened_ns: int
    settled_ns: int
    price_before: float
    price_after: float
    spread_before: float
    spread_after: float


class MoveTape(Record):
    """A ring that few symbols fill. When one does, Python must take its moves out."""

    added: int
    held: int
    last_ns: int
    moves: Annotated[Table[TapeMove], MOVES_HELD]


@compiled
def add_move(tape: MoveTape, move: Move) -> bool:
    """True if it is now full."""
    newest = tape.moves[tape.added % MOVES_HELD]
    newest.ts_ns, newest.opened_ns, newest.settled_ns = move.ts_ns, move.opened_ns, move.settled_ns
    newest.price_before, newest.price_after = move.price_before, move.price_after
    newest.spread_before, newest.spread_after = move.spread_before, move.spread_after
    tape.added, tape.held, tape.last_ns = tape.added + 1, tape.held + 1, move.ts_ns
    while abs(move.ts_ns - tape.moves[(tape.added - tape.held) % MOVES_HELD].ts_ns) > DETAIL_NS:
        tape.held -= 1
    return tape.held == MOVES_HELD
