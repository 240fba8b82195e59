"""Several streams, producers' numbers and rejected input. Threshold events become findings."""

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    findings = op.create_table(
        "findings",
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("stream", sa.Integer, nullable=False),
        sa.Column("complete_s", sa.Double, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("findings_by_stream", "findings", ["stream", "position"])
    db = op.get_bind()
    for events in db.scalars(
        sa.text("SELECT events FROM threshold_events ORDER BY position")
    ).all():
        body = msgspec.msgpack.encode([{"event": each} for each in msgspec.msgpack.decode(events)])
        db.execute(findings.insert(), {"stream": 0, "complete_s": 0, "body": body})
    op.drop_table("threshold_events")
    op.create_table(
        "cursors",
        sa.Column("stream", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("used", sa.Integer, nullable=False),
    )
    op.create_table(
        "streams",
        sa.Column("stream", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("stream_ns", sa.BigInteger, nullable=False),
        sa.Column("complete_s", sa.Double, nullable=False),
    )
    op.create_table(
        "producers",
        sa.Column("stream", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("producer", sa.Text, primary_key=True),
        sa.Column("numbers", sa.Text, nullable=False),
        sa.Column("seen_s", sa.Double, nullable=False),
    )
    op.create_table(
        "rejections",
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    if db.dialect.name == "postgresql":
        # Pages come in the same order as from SQLite, whatever the server's locale.
        for table, column in (("symbols", "symbol"), ("days", "symbol"), ("days", "day")):
            op.alter_column(table, column, type_=sa.Text(collation="C"))
