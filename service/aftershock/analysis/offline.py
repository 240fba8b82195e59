"""`replay`, for Python."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aftershock.analysis.replay import Replay
from aftershock.files.options import DateOrder, Decimal, FileOptions, RepeatedHour, zone_named
from aftershock.files.ticks import ticks_in_frame, use_once
from aftershock.model.alerts import Alert
from aftershock.model.errors import InputError
from aftershock.settings import load_settings


def replay(
    data: Any,
    *,
    symbol: str | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    repeated_hour: str | None = None,
    encoding: str | None = None,
    config: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> list[Alert]:
    """The live engine's alerts for a polars or pandas frame, a path, or a list of paths.

    The options are those of `aftershock replay`, and any setting is one too. Returns the latest
    revision of each alert, by `seq`. Skipped rows and assumptions are reported as warnings.
    """
    try:
        options = FileOptions(
            symbol=symbol,
            zone=zone_named(timezone),
            columns=columns or {},
            date_order=DateOrder(date_order) if date_order else None,
            decimal=Decimal(decimal) if decimal else None,
            repeated_hour=RepeatedHour(repeated_hour) if repeated_hour else None,
            encoding=encoding,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    notes: list[str] = []
    chosen = load_settings(Path(config) if config else None, **settings)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, list | tuple) and all(isinstance(p, str | os.PathLike) for p in paths):
        run = use_once(
            [*map(Path, paths)], options, notes.append, lambda ticks, _: Replay(chosen).run(ticks)
        )
    else:
        with ticks_in_frame(data, options, notes.append) as ticks:
            run = Replay(chosen).run(ticks)
    for note in [*notes, *run.warnings()]:
        warnings.warn(note, stacklevel=2)
    return list(run.alerts())
