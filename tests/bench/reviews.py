"""How long a critical alert waits to be stored while 200,000 others are dismissed."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count

from tests.bench.console import fill
from tests.bench.figures import show
from tests.support.markets import at, shift, walk
from tests.support.postgres import Postgres
from tests.support.servers import Server

REVIEWED = 200_000


def wait_s(server, number):
    """From sending the ticks of a fall until its critical alert can be read."""
    symbol, start_ns = f"N{number}", at(410 * number)
    ticks = shift(walk(405, symbol=symbol, every_s=1, start_ns=start_ns), 400, -5, start_ns)
    server.post([each for each in ticks if each["ts"] < at(400, start_ns)])
    began_s = time.perf_counter()
    server.post([each for each in ticks if each["ts"] >= at(400, start_ns)])
    while not server.alerts(symbol=symbol, min_severity="critical"):
        time.sleep(0.02)
    return time.perf_counter() - began_s


def measure(name, database, folder):
    fill(database, REVIEWED)
    server, numbers = Server("serve", "--database", database, "--data-dir", folder), count()
    try:
        show(f"{name}, at rest", [wait_s(server, next(numbers)) for _ in range(5)], "s")
        review = {"json": {"action": "dismiss", "reason": "Old"}, "timeout": None}
        with ThreadPoolExecutor() as pool:
            began_s, waits_s = time.perf_counter(), []
            sent = pool.submit(
                server.http.post, f"/v1/alerts/reviews?before={REVIEWED + 1}", **review
            )
            while not sent.done():
                waits_s.append(wait_s(server, next(numbers)))
                time.sleep(2)
        reviewed, taken_s = sent.result().json()["reviewed"], time.perf_counter() - began_s
        show(f"{name}, while {reviewed:,} were dismissed in {taken_s:.0f} s", waits_s, "s")
        print(f"  the longest of {len(waits_s)}: {max(waits_s):.2f} s")
    finally:
        server.stop()


def main():
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as postgres:
        measure("SQLite", f"sqlite:///{folder}/store.db", f"{folder}/a")
        measure("PostgreSQL", postgres.new_database(), f"{folder}/b")


if __name__ == "__main__":
    main()
