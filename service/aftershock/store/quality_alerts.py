"""Finding the `data_quality` alert that an earlier run may have left open."""

import sqlalchemy as sa

from aftershock.alerts import Alert
from aftershock.store import tables


def last_quality_alert(db: sa.Connection, symbol: str, problem: str) -> Alert | None:
    column = tables.alerts.c
    query = sa.select(column.body).where(
        column.symbol == symbol, column.body.contains(f'"problem":"{problem}"', autoescape=True)
    )
    body = db.scalar(query.order_by(column.seq.desc()).limit(1))
    return Alert.model_validate_json(body) if body else None
