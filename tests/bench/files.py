"""Time and peak memory of `replay`, for a file and for one ten times as long."""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from aftershock.files.formats.writer import write_csv
from tests.bench.market import Market

SYMBOLS, EVENTS = 200, 1_000_000
FORMS = ("csv", "newest first, gzipped", "shuffled parquet")


def write(form, events, path):
    market = Market(SYMBOLS).next_seconds(events / SYMBOLS / 10)[:events]
    if form != "csv":
        market = market[
            np.random.default_rng(0).permutation(events)
            if "shuffled" in form
            else slice(None, None, -1)
        ]
    with gzip.open(path, "wb", 1) if "gzipped" in form else path.open("wb") as file:
        for start in range(0, events, 500_000):
            write_csv(market[start : start + 500_000], file, header=not start)
    if "parquet" in form:
        pl.read_csv(path, try_parse_dates=True).write_parquet(path.with_suffix(".new"))
        path.with_suffix(".new").replace(path)


def measure(path):
    started_s = time.monotonic()
    command = [sys.executable, "-m", "aftershock", "replay", path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as replay:
        _, status, usage = os.wait4(replay.pid, 0)
    assert status == 0
    return time.monotonic() - started_s, usage.ru_maxrss / 1_024


if __name__ == "__main__":
    if sys.argv[1:]:
        # In a process of its own: a child's peak memory starts from its parent's.
        sys.exit(write(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])))
    for form in FORMS:
        figures = []
        for events in (EVENTS, 10 * EVENTS):
            with TemporaryDirectory() as folder:
                subprocess.run(
                    [sys.executable, "-m", __spec__.name, form, str(events), f"{folder}/ticks"],
                    check=True,
                )
                figures.append(measure(f"{folder}/ticks"))
        (short_s, short_mib), (long_s, long_mib) = figures
        print(f"{form}: {short_s:.1f} s and {long_s:.1f} s ({long_s / short_s:.1f}x); ", end="")
        print(f"{short_mib:.0f} and {long_mib:.0f} MiB ({long_mib / short_mib:.2f}x)")
