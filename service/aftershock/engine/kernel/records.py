"""Named, typed fields for compiled code.

A `Record` subclass is never instantiated. Its annotations give NumPy a structured dtype, and let
mypy check the attribute access that numba compiles. Records go into a compiled function by
reference but come out of one as a copy, so none is ever returned.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar, cast, get_args, get_origin

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Row = TypeVar("_Row")
_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_}


class Record:
    """Fields are int, float, bool, another record, or `Annotated[NDArray[...], length]`."""


class Table(Generic[_Row]):
    """For annotations only: a NumPy array of records."""

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        def __getitem__(self, row: int) -> _Row: ...
        def __setitem__(self, rows: slice, values: Any) -> None: ...


def compiled(function: _Function) -> _Function:
    """Compile a function that only other compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    # The kernel allocates nothing, and counting references to its arrays costs more than it does.
    return cast(_Function, numba.njit(function, _nrt=False, **options))


def new_table(record: type[_Row], rows: int) -> Table[_Row]:
    """All fields start at zero."""
    return cast(Table[_Row], np.zeros(rows, _dtype(record)))


def as_array(table: Table[Any]) -> np.ndarray[Any, Any]:
    return cast(np.ndarray[Any, Any], table)


def dump_record(record: Any) -> dict[str, Any]:
    """Plain data by field name, so that stored state outlives a change of layout."""
    return _named(record.dtype, record.item())


def load_record(record: Any, fields: dict[str, Any]) -> None:
    """Undo `dump_record`. A field that was not stored keeps its zero."""
    for name in fields.keys() & record.dtype.names:
        if isinstance(fields[name], dict):
            load_record(record[name], fields[name])
        else:
            record[name] = fields[name]


def _named(dtype: np.dtype[Any], values: tuple[Any, ...]) -> dict[str, Any]:
    fields = dict(zip(dtype.names or (), values, strict=True))
    for name, value in fields.items():
        if isinstance(value, tuple):
            fields[name] = _named(dtype[name], value)
        elif isinstance(value, np.ndarray):
            fields[name] = value.tolist()
    return fields


def _dtype(annotation: Any) -> np.dtype[Any]:
    if annotation in _SCALARS:
        return np.dtype(_SCALARS[annotation])
    if get_origin(annotation) is Annotated:
        array, length = get_args(annotation)
        (scalar,) = get_args(get_args(array)[1])
        return np.dtype((scalar, (length,)))
    fields = [(name, _dtype(kind)) for name, kind in annotation.__annotations__.items()]
    return np.dtype(fields, align=True)
