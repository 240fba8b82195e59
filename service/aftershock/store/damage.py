"""Keeping a copy of each damaged record, for whoever looks into it later."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable

import sqlalchemy as sa

from aftershock.model.alerts import Alert
from aftershock.model.damage import DamagedRecord, RecordKind, damage_alert
from aftershock.store import locks, tables
from aftershock.store.rows import append_alerts

logger = logging.getLogger(__name__)


def set_aside(db: sa.Connection, records: Iterable[DamagedRecord]) -> list[Alert]:
    """Returns the alerts that it stored. A record that is found again raises no second one."""
    locks.take_turn(db)
    table, now_ns = tables.damaged_records, time.time_ns()
    new = defaultdict[RecordKind, list[DamagedRecord]](list)
    for each in records:
        is_known = table.c.digest == each.digest
        if each.kind == RecordKind.REREAD_ENTRY:  # the worker or another search may have met it
            is_known = (table.c.name == each.name) & (table.c.body == each.body)
        if not db.scalar(sa.select(table.c.digest).where(is_known).limit(1)):
            found = {"record": each.kind.value, "name": each.name, "found_ns": now_ns}
            kept = {"digest": each.digest, "cause": each.cause, "body": each.body}
            db.execute(table.insert(), found | kept)
            new[each.kind].append(each)
    alerts = [damage_alert(own, now_ns) for own in new.values()]
    for alert in alerts:
        logger.error("%s (%s)", alert.summary, alert.evidence["cause"])
    return append_alerts(db, alerts)
