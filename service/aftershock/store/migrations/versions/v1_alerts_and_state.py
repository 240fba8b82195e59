"""Alerts, day summaries, jump intensities, the graph, engine state and log positions."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("symbol", sa.Text, nullable=False),
        sa.Column("severity", sa.Text, nullable=False),
        sa.Column("ts_ns", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("alerts_by_id", "alerts", ["id", "revision"], unique=True)
    op.create_index("alerts_by_symbol", "alerts", ["symbol", "seq"])
    op.create_index("alerts_by_time", "alerts", ["ts_ns"])
    op.create_table(
        "symbols",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "days",
        sa.Column("day", sa.Text, primary_key=True),
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("days_by_symbol", "days", ["symbol", "day"])
    op.create_table(
        "intensities",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("ts_ns", sa.BigInteger, primary_key=True),
        sa.Column("all", sa.Double, nullable=False),
        sa.Column("up", sa.Double, nullable=False),
        sa.Column("down", sa.Double, nullable=False),
    )
    op.create_table(
        "threshold_events",
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("events", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "graphs",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "engines",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "positions",
        sa.Column("log", sa.Text, primary_key=True),
        sa.Column("position", sa.Text, nullable=False),
    )
