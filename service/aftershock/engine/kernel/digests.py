"""A digest of all that goes into a compiled function: its code, its callees and their constants."""

import enum
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from aftershock.compiling.deferred import Deferred


def digest_of(function: Callable[..., Any]) -> int:
    """Comments, docstrings, and Python code in the same files do not count."""
    pipeline = Path(__file__).with_name("linking.py").read_text(encoding="utf-8")
    text = "\n".join([pipeline, *_describe(function, (), set())])
    return int(hashlib.sha256(text.encode()).hexdigest()[:15], 16)


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are those that the code which refers to the value mentions."""
    if isinstance(value, Deferred):
        yield from _describe([value.py_func, value.decorate], names, seen)  # with its options
    elif isinstance(value, FunctionType) and not _is_foreign(value):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType | type):
        yield from _describe_namespace(value, names, seen)
    elif isinstance(value, tuple | list):
        yield repr(getattr(value, "_fields", len(value)))
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    else:
        yield getattr(value, "__name__", None) or repr(value)


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    codes = [*_with_nested(function.__code__)]
    names = tuple(name for code in codes for name in code.co_names)
    constants = [
        "" if isinstance(each, CodeType) or (each and each is function.__doc__) else each
        for code in codes
        for each in code.co_consts
    ]
    yield from (f"{code.co_code.hex()} {code.co_names} {code.co_varnames}" for code in codes)
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe([constants, function.__defaults__, named, cells], names, seen)


def _describe_namespace(space: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """A module or a class. A record's layout is among the argument types, which numba checks."""
    yield space.__name__
    if isinstance(space, enum.EnumType):
        yield repr([*space])
    elif not _is_foreign(space):
        yield repr([getattr(space, each, None) for each in ("_fields", "_field_defaults")])
        for name in names:
            if name in vars(space) and name not in getattr(space, "_fields", ()):
                yield from _describe(getattr(space, name), (), seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _with_nested(each)


def _is_foreign(value: Any) -> bool:
    module = value.__name__ if inspect.ismodule(value) else value.__module__
    return module.partition(".")[0] in ("builtins", "llvmlite", "math", "numba", "numpy", "typing")
