"""Every real tick file, against counts made row by row with the standard library.

`make test-slow` takes a seventh of the Lean files, and `make soak` all.
"""

import csv
import gzip
import os
import zipfile

import pytest

from aftershock.analysis.replay import Replay
from aftershock.files.options import FileOptions
from aftershock.files.ticks import ticks_in_files
from aftershock.settings import Settings


def lines_of(path):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return archive.read(archive.namelist()[0]).decode().splitlines()
    return (
        (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
        .decode()
        .splitlines()
    )


def lean(path, lines):
    if "trade" in path.name:
        return len(lines), 0
    rows = [line.split(",") for line in lines]
    if len(rows[0]) == 3:
        return 0, sum(0 < float(bid) <= float(ask) for _, bid, ask in rows)
    quotes = bid = ask = 0
    for row, following in zip(rows, [*rows[1:], [None] * 4], strict=True):
        bid, ask = float(row[1]) or bid, float(row[3]) or ask
        is_half = (
            row[3] == "0" != row[1]
            and following[0] == row[0]
            and following[1] == "0" != following[3]
        )
        quotes += not is_half and 0 < bid <= ask
    return 0, quotes


def lobster(_, lines):
    return sum(line.split(",")[1] in "45" for line in lines), len(lines)


def taq(path, lines):
    rows = list(csv.DictReader(lines))
    if "trades" in path.name:
        return sum(row["CORR"] in "01" for row in rows), 0
    return 0, len(rows)  # some venue always has each side


def frames(_, lines):
    trades = sum('"e":"trade"' in line or '"type":"match"' in line for line in lines)
    return trades, sum("@bookTicker" in line or '"type":"ticker"' in line for line in lines)


def plain(_, lines):
    return (0, len(lines) - 1) if "bid" in lines[0] else (len(lines) - 1, 0)


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("lean/**/*.zip", lean),
        ("lobster/*message*", lobster),
        ("taq/*", taq),
        ("frames/*", frames),
        ("csv/*", plain),
    ],
)
@pytest.mark.slow
def test_every_file_replays_whole(tick_data, pattern, count):
    paths = sorted(tick_data.glob(pattern))
    assert paths
    for path in paths if os.environ.get("EVERY_FILE") or len(paths) < 9 else paths[2::7]:
        with ticks_in_files([path], FileOptions(symbol="X"), print) as ticks:
            statuses = Replay(Settings()).run(ticks).engine.statuses().values()
        found = sum(each.trades for each in statuses), sum(each.quotes for each in statuses)
        assert found == count(path, lines_of(path)), path
