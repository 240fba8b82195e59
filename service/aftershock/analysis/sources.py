"""Where an analysis gets its symbols' ticks, or its day summaries."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from pydantic import ValidationError

from aftershock.analysis.inputs import Data, Input, PathLike, split_keywords
from aftershock.analysis.jumps import JumpOptions, analyse_days
from aftershock.files.formats.summaries import read_summaries
from aftershock.model.days import DaySummary
from aftershock.model.errors import InputError
from aftershock.model.events import Batch
from aftershock.settings import Settings

BySymbol = Iterator[tuple[str, Batch]]


class TickSource(NamedTuple):
    """The ticks for an analysis, and their settings.

    A command passes its own, which shows progress and draws the report as it reads.
    """

    settings: Settings
    by_symbol: Callable[[Any], BySymbol]  # of `data`, or of some of its paths
    data: Any
    paths: list[Path] | None

    def symbols(self) -> BySymbol:
        return self.by_symbol(self.data)

    def days(self) -> list[DaySummary]:
        """From summaries where it has them, and otherwise from ticks. Without data, the store's."""
        if self.data is None:
            return _stored_days(self.settings)
        if (given := _given_days(self.data)) is not None:
            return given
        summaries = {path: read_summaries(path) for path in self.paths or ()}
        days = [day for found in summaries.values() for day in found or ()]
        rest = [path for path, found in summaries.items() if found is None]
        for name, ticks in self.by_symbol(rest if summaries else self.data):
            days += analyse_days(name, ticks, self.settings.for_symbol(name), JumpOptions())
        return days


@contextmanager
def source_of(
    data: Data | TickSource | None, config: PathLike | None, keywords: Mapping[str, Any]
) -> Iterator[TickSource]:
    """For a public function's own `with`. What the reading noted becomes its caller's warnings."""
    if isinstance(data, TickSource):
        yield data
        return
    notes: list[str] = []
    options, settings = split_keywords(config, keywords)
    if isinstance(data, Iterator):
        data = list(data)  # it is gone through twice

    def by_symbol(some: Any) -> BySymbol:
        with Input(some, options, notes.append).ticks() as ticks:
            yield from ticks.by_symbol()

    paths = None if data is None else Input(data, options, notes.append).paths
    try:
        yield TickSource(settings, by_symbol, data, paths)
    finally:  # a skipped row may be the cause of an error
        for note in notes:
            warnings.warn(note, stacklevel=4)


def _given_days(data: Any) -> list[DaySummary] | None:
    """Of the frame that `jumps` returned, or of a list that a command has gathered."""
    if isinstance(data, list) and all(isinstance(each, DaySummary) for each in data):
        return data
    if hasattr(data, "iloc") and "dv_c" in data:
        data = pl.from_pandas(data)
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        if "dv_c" not in data.collect_schema():
            return None
        rows = data.lazy().collect().to_dicts()
        try:
            return [*map(DaySummary.model_validate, rows)]
        except ValidationError as error:
            problem = error.errors()[0]
            field = ".".join(map(str, problem["loc"]))
            raise InputError(f"the frame of days: {field}: {problem['msg']}") from None
    return None


def _stored_days(settings: Settings) -> list[DaySummary]:
    from aftershock.store.database import store_url  # SQLAlchemy is slow to load
    from aftershock.store.store import Store

    if not settings.database and not (settings.data_dir / "store.db").exists():
        raise InputError(f"no files were given, and {settings.data_dir} holds no store")
    return Store(store_url(settings)).days((), ("", ""), "9999", 2**31 - 1)
