"""A revision as an output is sent it."""

from typing import TypeVar

import sqlalchemy as sa

from aftershock.model.alerts import Alert
from aftershock.model.incidents import Incident
from aftershock.model.outputs import Update, Worsening
from aftershock.store import tables

_Item = TypeVar("_Item", Alert, Incident)


def update_of(db: sa.Connection, item: _Item, before: _Item | None) -> Update[_Item]:
    if not item.revision:
        return Update(item, before)
    column = (tables.alerts if isinstance(item, Alert) else tables.incidents).c
    query = sa.select(column.revision, column.worsened).where(
        column.id == item.id, column.revision <= item.revision, column.worsened.is_not(None)
    )
    found = [Worsening(*row) for row in db.execute(query)]
    earlier = [each for each in found if before and each.revision <= before.revision]
    return Update(item, before, max(found, default=None), max(earlier, default=None))
