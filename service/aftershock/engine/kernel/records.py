"""Named, typed fields for compiled code.

A `Record` subclass is never instantiated. Its annotations give NumPy a structured dtype, and let
mypy check the attribute access that numba compiles. Records go into a compiled function by
reference but come out of one as a copy, so none is ever returned.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    NamedTuple,
    TypeVar,
    cast,
    get_args,
    get_origin,
)

import numpy as np
from numpy.typing import NDArray

from aftershock.compiling.deferred import Deferred, jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Row = TypeVar("_Row")
_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_}
# Looked up whole, because what is inside `NDArray` differs between versions of NumPy.
_ARRAYS = {
    NDArray[np.float64]: np.float64,
    NDArray[np.float32]: np.float32,
    NDArray[np.int64]: np.int64,
    NDArray[np.int32]: np.int32,
    NDArray[np.bool_]: np.bool_,
}
CACHE_LINE = 64


class Record:
    """Fields are int, float, bool, a record, or an array or table.

    The last two are `Annotated` with their length, or with a `Ring`.
    """


class Ring(NamedTuple):
    """The length of an array that keeps its latest entries: the nth ever added is at n % length.

    A field beside it counts them. With `every`, that field is instead a step, and there is an entry
    for step 0 and for every so many after it. Knowing this, stored state survives a new length.
    """

    length: int
    counted_by: str
    every: int = 0


class Table(Generic[_Row]):
    """For annotations only: a NumPy array of records."""

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        def __getitem__(self, row: int) -> _Row: ...
        def __setitem__(self, rows: int | slice, values: Any) -> None: ...


def compiled(function: _Function) -> _Function:
    """Compile a function into its callers, since a call would copy every tuple of tables."""
    return _linked(function, forceinline=True)


def inlined(function: _Function) -> _Function:
    """For a large function with one caller, into which numba copies it before any compiling."""
    return _linked(function, inline="always")


def cold(function: _Function) -> _Function:
    """Compile a function that few ticks reach. It stays apart, which keeps the loop small."""
    return _linked(function, forceinline=False)  # which it would inherit from its caller


def shared(function: _Function) -> _Function:
    """For a function that both Python and compiled code call."""
    return jitable(function, lambda: _options() | {"forceinline": True})


def _linked(function: _Function, **more: Any) -> _Function:
    deferred = Deferred(function, lambda numba: numba.njit(function, **_options(), **more))
    return cast(_Function, deferred)


def _options() -> dict[str, Any]:
    from aftershock.engine.kernel.linking import LinkOnlyCompiler

    return {
        "pipeline_class": LinkOnlyCompiler,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "_nrt": False,  # nothing is allocated, and counting references costs more than the work
    }


def _prefetch(_context: Any, table: Any, row: Any, offset: Any) -> Any:
    from llvmlite import ir
    from numba import int64, void

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        rows = context.make_array(table)(context, builder, given[0]).data
        address = builder.gep(builder.bitcast(builder.gep(rows, given[1:2]), byte), given[2:])
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, to keep, data

    return void(table, int64, int64), generate


# Asks the processor for the memory at an offset in a table's row, without waiting for it.
prefetch = Deferred(_prefetch, lambda numba: numba.extending.intrinsic(_prefetch))


def scalar_lines(record: type) -> tuple[int, ...]:
    """An offset in each cache line that holds a field of the record outside its arrays."""

    def offsets(dtype: np.dtype[Any], start: int) -> list[int]:
        if not dtype.fields:
            return [] if dtype.shape else [start]
        return [
            each for kind, at, *_ in dtype.fields.values() for each in offsets(kind, start + at)
        ]

    return tuple({offset // CACHE_LINE: offset for offset in offsets(dtype_of(record), 0)}.values())


def first_lines(record: type, field: str, skipped: int, count: int) -> range:
    """An offset in each of the first cache lines of a field, after some bytes."""
    start = cast(Any, dtype_of(record)).fields[field][1] + skipped
    return range(start, start + count * CACHE_LINE, CACHE_LINE)


def new_table(record: type[_Row], rows: int) -> Table[_Row]:
    """All fields start at zero."""
    return cast(Table[_Row], np.zeros(rows, dtype_of(cast(Any, record))))


def grown(table: Table[_Row]) -> Table[_Row]:
    """Twice as long."""
    old = as_array(table)
    new = np.zeros(max(8, 2 * len(old)), old.dtype)
    new.view(np.uint8)[: old.nbytes] = old.view(np.uint8)
    return cast(Table[_Row], new)


def copy_rows(table: Table[_Row], rows: list[int], spare: Table[_Row]) -> Table[_Row]:
    """To the start of `spare` or, if that is too short, of a new table. Returns which."""
    source = as_array(table)
    target = as_array(spare) if len(spare) >= len(rows) else np.zeros(len(source), source.dtype)
    source.take(rows, out=target[: len(rows)], mode="clip")  # the default mode copies twice
    return cast(Table[_Row], target)


def as_array(table: Table[Any]) -> np.ndarray[Any, Any]:
    return cast("np.ndarray[Any, Any]", table)  # quoted, or each call would build the type


@cache  # equal dtypes take long to compare, unless they are the same object
def dtype_of(annotation: Any) -> np.dtype[Any]:
    if annotation in _SCALARS:
        return np.dtype(_SCALARS[annotation])
    if get_origin(annotation) is Annotated:
        array, length = get_args(annotation)
        item = dtype_of(*get_args(array)) if get_origin(array) is Table else _ARRAYS[array]
        return np.dtype((item, (length.length if isinstance(length, Ring) else length,)))
    fields = [(name, dtype_of(kind)) for name, kind in fields_of(annotation).items()]
    return np.dtype(fields, align=True)


def fields_of(record: type) -> dict[str, Any]:
    """With those that it inherits first."""
    own = (inspect.get_annotations(each) for each in reversed(record.__mro__))
    return {name: kind for fields in own for name, kind in fields.items()}
