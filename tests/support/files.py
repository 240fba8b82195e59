from typing import NamedTuple

from aftershock.events import Batch
from aftershock.sources.files.options import FileOptions
from aftershock.sources.files.ticks import ticks_in_files
from aftershock.sources.wire import to_fields


class Read(NamedTuple):
    batch: Batch
    notes: list[str]

    @property
    def events(self):
        return to_fields(self.batch)


def read(*paths, **options):
    notes = []
    with ticks_in_files(paths, FileOptions(**options), notes.append) as ticks:
        return Read(Batch.concat(list(ticks)), notes)
