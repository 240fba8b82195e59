import pytest

from aftershock.files.formats import frames, text
from aftershock.files.merging import spool
from aftershock.files.values import timestamps
from tests.support import files


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="ticks.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(write):
    return lambda content, name="ticks.csv", **options: files.read(write(content, name), **options)


@pytest.fixture
def small_steps(monkeypatch):
    """So that a few rows cross every boundary that a large file would."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 1_001)
    monkeypatch.setattr(frames, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr(spool, "ROWS_AT_ONCE", 64)
    monkeypatch.setattr(spool, "_SAMPLE_EVERY", 4)
    monkeypatch.setattr(timestamps, "_WORTH_ARROW", 1)
