"""Records outside compiled code: read in place, and stored by the names of their fields."""

import ctypes
import zlib
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.records import Table, as_array

_Row = TypeVar("_Row")
_RENAMED = {"standing": "eligibility", "moves": "events"}  # from the names of earlier releases


class Packed(msgspec.Struct, gc=False):
    """A record without its words that are zero, and with all that it takes to read it."""

    layout: bytes  # NumPy's description of the dtype, as deflated JSON
    is_used: bytes  # a bit for each word of eight bytes
    words: bytes


def view(table: Table[_Row], row: int) -> _Row:
    """Its fields are attributes, and plain Python numbers. They change as the table does."""
    array = as_array(table)
    return cast(_Row, _structure(array.dtype).from_buffer(_words(array, row)))


def pack(table: Table[Any], row: int) -> Packed:
    array = as_array(table)
    words = _words(array, row)
    is_used = words != 0
    return Packed(_layout(array.dtype), np.packbits(is_used).tobytes(), words[is_used].tobytes())


def unpack(packed: Packed, table: Table[Any], row: int) -> None:
    """Undo `pack`, whatever the layout was. A field that was not stored keeps its zero."""
    array, dtype = as_array(table), _dtype(packed.layout)
    words = np.zeros(dtype.itemsize // 8, np.uint64)
    is_used = np.unpackbits(np.frombuffer(packed.is_used, np.uint8), count=len(words))
    words[is_used.view(np.bool_)] = np.frombuffer(packed.words, np.uint64)
    if packed.layout == _layout(array.dtype):
        _words(array, row)[:] = words
    else:
        _copy_by_name(words.view(dtype), array[row : row + 1])


def load_fields(record: Any, fields: dict[str, Any]) -> None:
    """Into a row of a table. A field that is not given keeps its zero."""
    for stored, value in fields.items():
        if (name := _name_today(stored, record)) is None:
            continue
        if isinstance(value, dict):
            load_fields(record[name], value)
        else:
            record[name] = value


def clear(table: Table[Any], row: int) -> None:
    _words(as_array(table), row)[:] = 0


def _words(array: NDArray[Any], row: int) -> NDArray[np.uint64]:
    return array[row : row + 1].view(np.uint64)


def _copy_by_name(source: Any, target: Any) -> None:
    if not target.dtype.names:
        target[...] = source
    for stored in source.dtype.names or ():
        if (name := _name_today(stored, target)) is not None:
            _copy_by_name(source[stored], target[name])


def _name_today(stored: str, record: Any) -> str | None:
    names = record.dtype.names or ()
    return next((each for each in (stored, _RENAMED.get(stored)) if each in names), None)


@cache
def _structure(dtype: np.dtype[Any]) -> Any:
    kind = np.ctypeslib.as_ctypes_type(dtype)
    assert ctypes.sizeof(kind) == dtype.itemsize
    return kind


@cache
def _layout(dtype: np.dtype[Any]) -> bytes:
    return zlib.compress(msgspec.json.encode(dtype.descr))


@cache
def _dtype(layout: bytes) -> np.dtype[Any]:
    return np.lib.format.descr_to_dtype(msgspec.json.decode(zlib.decompress(layout)))
