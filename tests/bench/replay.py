"""The whole `replay` command, start-up included, beside a call of `polars.read_csv` alone."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from aftershock.ingest.arrow import to_table
from tests.bench.figures import seconds, show, show_ratio
from tests.bench.market import Market

ROUNDS, MINUTES = 3, 20


def write(path, times):
    with path.open("wb") as file:
        for minute, batch in enumerate(Market().next_minutes(MINUTES)):
            frame = pl.from_arrow(to_table(batch)).drop("conditions").fill_nan(None)
            frame.with_columns(times).write_csv(
                file, include_header=not minute, datetime_format="%FT%T%.fZ"
            )


def replay(path):
    command = [sys.executable, "-m", "aftershock", "replay", path, "--json"]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    for name, times in (
        ("epoch", pl.col("ts")),
        ("RFC 3339", pl.col("ts").cast(pl.Datetime("ns"))),
    ):
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "ticks.csv"), times)
            print(f"{len(pl.read_csv(path)):,} rows, {path.stat().st_size >> 20} MiB, {name} times")
            rounds = [(seconds(replay, path), seconds(pl.read_csv, path)) for _ in range(ROUNDS)]
        ours, theirs = zip(*rounds, strict=True)
        show("replay", ours, "s")
        show("polars.read_csv", theirs, "s")
        show_ratio("replay / polars", ours, theirs, at_most=3)
