"""Opening a file: compression, encoding, and what the user says about it."""

import codecs
import gzip
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from aftershock.errors import InputError
from aftershock.events import Batch, Rejection

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class FileOptions:
    symbol: str | None = None  # for files that name none
    zone: ZoneInfo | None = None  # for times that carry none


class Source(NamedTuple):
    path: Path
    name: str  # inside the archive, if there is one
    text: str


class Loaded(NamedTuple):
    """A file's events. A rejection's position is its line number."""

    batch: Batch
    rejections: list[Rejection]
    notes: list[str]


def open_source(path: Path) -> Source:
    try:
        name, content = _unpack(path)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    text = _decode(content)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return Source(path, name, text.rstrip("\x1a"))


def _unpack(path: Path) -> tuple[str, bytes]:
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        return path.stem, gzip.decompress(content)
    if not content.startswith(b"PK\x03\x04"):
        return path.name, content
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} entries: unpack it first")
        return Path(names[0]).name, archive.read(names[0])


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not Unicode text: save the file as UTF-8") from None
