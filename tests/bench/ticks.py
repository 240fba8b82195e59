"""What keeping the ticks behind warnings costs, in the service's CPU time and in storage."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from aftershock.model.times import SECOND
from tests.bench import load
from tests.bench.figures import show_ratio
from tests.bench.market import Market
from tests.support.markets import START_NS
from tests.support.servers import Server, eventually

ROUNDS = 3
JUMPS_PER_MINUTE = 3  # on 2,000 symbols, so each warns about every other session


def with_jumps(minutes, at_once):
    """A minute at a time. With `at_once`, that many symbols also jump in one second, midway."""
    rng, market = np.random.default_rng(0), Market()
    jump_ns = np.full(len(market.symbols), np.iinfo(np.int64).max)
    count = JUMPS_PER_MINUTE * minutes
    jump_ns[:count] = START_NS + rng.integers(60, 60 * minutes, count) * SECOND
    jump_ns[count : count + at_once] = START_NS + 30 * minutes * SECOND
    for batch in market.next_minutes(minutes):
        columns = batch.columns
        for prices in (columns.price, columns.bid, columns.ask):
            prices[columns.ts_ns >= jump_ns[columns.symbol]] *= 0.97
        yield batch


def cpu_s(server):
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run(messages, until_ns, limit):
    """CPU seconds until a checkpoint has all the input and every capture has its ticks."""
    with TemporaryDirectory() as folder:
        server = Server("serve", "--data-dir", folder, AFTERSHOCK_TICKS_PER_ALERT=str(limit))
        with closing(sqlite3.connect(Path(folder, "store.db"))) as db:

            def one(query, *values):
                return db.execute(query, values).fetchone()[0] or 0

            before_s = cpu_s(server)
            load.by_websocket(server, messages, until_ns)
            eventually(lambda: one("SELECT count(*) FROM symbols WHERE symbol LIKE 'PROBE%'"))
            unread = "SELECT count(*) FROM captures WHERE body ->> 'read_ns' = 0"
            open_ = "SELECT count(*) FROM captures WHERE waiting_since_s AND alert_ns < ?"
            probe = "SELECT count(*) FROM ticks WHERE symbol LIKE 'PROBE%'"
            early_ns = int(until_ns) - 150 * SECOND
            eventually(lambda: not limit or (one(probe) and not one(unread) + one(open_, early_ns)))
            taken_s = cpu_s(server) - before_s
            kept = [
                one(f"SELECT {what}")
                for what in (
                    "count(*) FROM captures",
                    "sum(body ->> 'count') FROM captures",
                    "sum(length(body)) FROM ticks",
                    "sum(length(body)) FROM segments",
                )
            ]
        server.stop()
    return taken_s, kept


def main():
    for label, encode, minutes, at_once in (
        ("JSON", load.as_json, 3, 0),
        ("Arrow, 300 at once", load.as_arrow, 10, 300),
        ("Arrow", load.as_arrow, 10, 0),
    ):
        messages = []
        for batch in with_jumps(minutes, at_once):
            messages += encode(batch)
        on_s, off_s = [], []
        for _ in range(ROUNDS):
            off_s.append(run(messages, load.last_ns(batch), 0)[0])
            taken_s, (warnings, ticks, size, index) = run(messages, load.last_ns(batch), 50_000)
            on_s.append(taken_s)
        print(f"{label}: {min(off_s):.1f} s without ticks; an index of {index:,} bytes")
        print(f"  {warnings} warnings of {ticks // warnings:,} ticks, {size // warnings:,} bytes")
        show_ratio("CPU time with ticks / without", on_s, off_s, at_most=1.15)


if __name__ == "__main__":
    main()
