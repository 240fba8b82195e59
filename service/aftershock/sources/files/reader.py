"""Telling a file's format, and reading it."""

from collections.abc import Iterator

from aftershock.sources.files.delimited import find_header, read_delimited
from aftershock.sources.files.frames import PARQUET_MARK, read_parquet
from aftershock.sources.files.json_lines import is_json, read_json
from aftershock.sources.files.lean import is_lean, read_lean
from aftershock.sources.files.lobster import is_lobster, read_lobster
from aftershock.sources.files.reading import Piece, Reading
from aftershock.sources.files.recorded import is_recording, read_recording
from aftershock.sources.files.source import NotTicksError, Source
from aftershock.sources.files.text import read_blocks


def read_source(source: Source, reading: Reading) -> Iterator[Piece]:
    if source.start(4) == PARQUET_MARK:
        return read_parquet(source, reading)
    if not (top := top_of(source, reading)).strip():
        raise NotTicksError("the file is empty")
    if is_lobster(source):
        return read_lobster(source, reading)
    if is_lean(source, top) and not find_header(top, reading):
        return read_lean(source, top, reading)
    if is_json(top):
        return read_json(source, top, reading)
    if is_recording(top):
        return read_recording(source, top, reading)
    return read_delimited(source, top, reading)


def top_of(source: Source, reading: Reading) -> str:
    blocks = read_blocks(source, reading.options.encoding, reading.note)
    return next((block.text[:200_000] for block in blocks), "")
