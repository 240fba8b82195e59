"""Rejected input, kept so that people can see what was wrong with it."""

from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from aftershock.model.alerts import Timestamp
from aftershock.model.events import Reason
from aftershock.store import locks, tables
from aftershock.store.sql import last_seq


class RejectedInput(BaseModel):
    seq: int
    ts: Timestamp = Field(description="When it arrived.")
    source: str = Field(description="`redis`, a feed, or `api` and any token's name.")
    reason: Reason
    detail: str
    input: str = Field(description="Its first 1,000 characters.")


def append_rejections(db: sa.Connection, rejected: Sequence[RejectedInput], keep: int) -> None:
    if not rejected:
        return
    locks.take_turn(db)
    first = last_seq(db, tables.rejections) + 1
    rows = [
        {
            "seq": seq,
            "reason": each.reason,
            "body": each.model_copy(update={"seq": seq}).model_dump_json(),
        }
        for seq, each in enumerate(rejected, first)
    ]
    db.execute(tables.rejections.insert(), rows)
    db.execute(tables.rejections.delete().where(tables.rejections.c.seq < first + len(rows) - keep))
