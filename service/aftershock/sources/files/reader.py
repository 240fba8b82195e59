"""One way in for every tick file."""

from pathlib import Path

from aftershock.errors import InputError
from aftershock.events import Reason
from aftershock.sources.files.delimited import read_delimited
from aftershock.sources.files.json_lines import is_json_lines, read_json_lines
from aftershock.sources.files.lean import is_lean, read_lean
from aftershock.sources.files.source import FileOptions, Loaded, Source, open_source


def read_file(path: Path, options: FileOptions) -> Loaded:
    try:
        loaded = _read(open_source(path), options)
        _refuse_if_misread(loaded)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return loaded


def _read(source: Source, options: FileOptions) -> Loaded:
    if not source.text or source.text.isspace():
        raise InputError("the file is empty")
    if is_lean(source):
        return read_lean(source, options)
    if is_json_lines(source):
        return read_json_lines(source, options)
    return read_delimited(source, options)


def _refuse_if_misread(loaded: Loaded) -> None:
    """When most rows fail, the fault is the format's, and the few that pass cannot be trusted."""
    failed = [each for each in loaded.rejections if each.reason != Reason.CROSSED_QUOTE]
    if len(failed) > len(loaded.batch):
        rows = len(loaded.rejections) + len(loaded.batch)
        raise InputError(
            f"{len(failed):,} of {rows:,} rows cannot be used; "
            f"line {failed[0].position}: {failed[0].detail}"
        )
