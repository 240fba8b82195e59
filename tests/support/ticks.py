"""Reading the ticks behind an alert, and what they should be."""

import numpy as np

from aftershock.model.times import parse_time
from tests.support.markets import to_batch
from tests.support.servers import eventually

KEEP_NOTHING = {f"AFTERSHOCK_{name}": "0" for name in ("JOURNAL_KEEP_MB", "STREAM_KEEP_S")}


def kept(server, alert):
    return server.get(f"/v1/alerts/{alert['id']}/ticks", format="json")


def complete(server, alert):
    return eventually(lambda: (found := kept(server, alert))["state"] == "complete" and found)


def rows(batch):
    columns = batch.columns._replace(symbol=np.array(batch.symbols)[batch.columns.symbol])
    return [*map(repr, zip(*(column.tolist() for column in columns[:-2]), strict=True))]


def sent_within(batch, found):
    """The rows of what was sent that `found` claims to have, in time order."""
    ts_ns, wanted = batch.columns.ts_ns, np.zeros(len(batch), bool)
    for span in found["spans"]:
        wanted |= (parse_time(span["start_ts"]) <= ts_ns) & (ts_ns < parse_time(span["end_ts"]))
    is_own = batch.columns.symbol == list(batch.symbols).index(found["symbol"])
    own = batch[wanted & is_own & batch.is_tick()]
    return rows(own[np.argsort(own.columns.ts_ns, kind="stable")])


def assert_as_sent(found, batch):
    assert found["ticks"]
    assert rows(to_batch(found["ticks"])) == sent_within(batch, found)
