"""Loading the files that a command was given, and telling the user what was left out."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from aftershock.cli.terminal import note, progress_bar
from aftershock.errors import InputError
from aftershock.events import Batch, Reason, Rejection
from aftershock.sources.files.ordering import merge
from aftershock.sources.files.reader import read_file
from aftershock.sources.files.source import FileOptions

_LINES_SHOWN = 3


def load_files(paths: Sequence[Path], symbol: str | None, timezone: str | None) -> Batch:
    options = FileOptions(symbol, _zone(timezone))
    with progress_bar() as progress:
        # By name, so that ties between files do not depend on the order of the arguments.
        ordered = progress.track(sorted(set(paths)), description="Reading")
        loaded = {path: read_file(path, options) for path in ordered}
    for path, file in loaded.items():
        for message in [*file.notes, *_skipped(file.rejections)]:
            note(f"{path}: {message}")
    return merge([file.batch for file in loaded.values()])


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r}: use a name like America/New_York") from None


def _skipped(rejections: list[Rejection]) -> list[str]:
    by_reason: dict[Reason, list[Rejection]] = defaultdict(list)
    for rejection in rejections:
        by_reason[rejection.reason].append(rejection)
    return [
        f"skipped {len(found):,} as {reason}, first at line "
        f"{', '.join(str(each.position) for each in found[:_LINES_SHOWN])} ({found[0].detail})"
        for reason, found in by_reason.items()
    ]
