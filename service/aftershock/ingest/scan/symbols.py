"""Numbering the symbols of a scan, in the order in which they first appear."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.records import compiled
from aftershock.ingest.scan.tokens import QUOTE, UNUSUAL, Text, peek, skip_string, skip_word

_MOST_PLACES = 1 << 17
_MOST_PROBES = 64  # so that names which collide cannot make a scan slow
_MULTIPLIER = 0x2545F4914F6CDD1D  # odd, with well-mixed bits


class Symbols(NamedTuple):
    """The symbols of one scan, in a hash table with linear probing."""

    places: NDArray[np.int32]  # a code and 1, or 0 if free; the length is a power of two
    names: Text  # one after another, each with its closing quote
    starts: NDArray[np.int64]  # in `names`, by code, and then their end
    used: NDArray[np.int64]  # one number: how many there are

    @classmethod
    def with_room(cls, symbols: int, characters: int) -> Self:
        places = np.zeros(min(2 << symbols.bit_length(), _MOST_PLACES), np.int32)
        starts = np.empty(symbols + 1, np.int64)
        starts[0] = 0
        return cls(places, np.empty(characters, np.uint8), starts, np.zeros(1, np.int64))

    def listed(self) -> list[str]:
        return self.names[: self.starts[self.used[0]]].tobytes().decode().split(chr(QUOTE))[:-1]


@compiled
def read_symbol(text: Text, at: int, symbols: Symbols) -> tuple[int, int]:
    """Returns the position after the string, and its code."""
    end = skip_string(text, at)
    if end == UNUSUAL:
        return UNUSUAL, 0
    hashed = 0
    for index in range(at + 1, end):
        hashed = (hashed + peek(text, index)) * _MULTIPLIER
    for probe in range(_MOST_PROBES):
        place = ((hashed >> 40) + probe) & (len(symbols.places) - 1)
        code = symbols.places[place] - 1
        if code < 0:
            symbols.places[place] = symbols.used[0] + 1
            return end, _add(text, at + 1, end, symbols)
        name = symbols.names[symbols.starts[code] : symbols.starts[code + 1]]
        if skip_word(text, at + 1, name) == end:
            return end, code
    return UNUSUAL, 0


@compiled
def _add(text: Text, start: int, end: int, symbols: Symbols) -> int:
    code = int(symbols.used[0])
    first = symbols.starts[code]
    for index in range(end - start):
        symbols.names[first + index] = peek(text, start + index)
    symbols.starts[code + 1], symbols.used[0] = first + end - start, code + 1
    return code
