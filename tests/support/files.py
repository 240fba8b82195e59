from typing import NamedTuple

from aftershock.files.options import FileOptions
from aftershock.files.ticks import ticks_in_files
from aftershock.ingest.wire import to_fields
from aftershock.model.events import Batch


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
