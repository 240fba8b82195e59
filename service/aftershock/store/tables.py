"""The schema as it is today. Every change to it needs a migration."""

import sqlalchemy as sa

metadata = sa.MetaData()

# Every revision is kept; lists show the latest of each alert.
alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("latest", sa.Boolean, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("symbol", sa.Text, nullable=False),
    sa.Column("severity", sa.Text, nullable=False),
    sa.Column("ts_ns", sa.BigInteger, nullable=False),
    sa.Column("body", sa.Text, nullable=False),
    sa.Index("alerts_by_id", "id", "revision", unique=True),
    sa.Index("alerts_by_symbol", "symbol", "seq"),
    sa.Index("alerts_by_time", "ts_ns"),
)

symbols = sa.Table(
    "symbols",
    metadata,
    sa.Column("symbol", sa.Text, primary_key=True),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

days = sa.Table(
    "days",
    metadata,
    sa.Column("day", sa.Text, primary_key=True),
    sa.Column("symbol", sa.Text, primary_key=True),
    sa.Column("body", sa.Text, nullable=False),
    sa.Index("days_by_symbol", "symbol", "day"),
)

intensities = sa.Table(
    "intensities",
    metadata,
    sa.Column("symbol", sa.Text, primary_key=True),
    sa.Column("ts_ns", sa.BigInteger, primary_key=True),
    sa.Column("all", sa.Double, nullable=False),
    sa.Column("up", sa.Double, nullable=False),
    sa.Column("down", sa.Double, nullable=False),
)

# A queue, from the engine to the contagion graph.
threshold_events = sa.Table(
    "threshold_events",
    metadata,
    sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("events", sa.LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

graphs = sa.Table(
    "graphs",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("body", sa.Text, nullable=False),
)

engines = sa.Table(
    "engines",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

positions = sa.Table(
    "positions",
    metadata,
    sa.Column("log", sa.Text, primary_key=True),
    sa.Column("position", sa.Text, nullable=False),
)
