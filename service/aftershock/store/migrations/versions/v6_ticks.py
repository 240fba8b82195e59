"""The ticks behind alerts, and the index by which they are found in the log."""

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.create_table(
        "captures",
        sa.Column("alert_id", sa.Text, primary_key=True),
        sa.Column("alert_ns", sa.BigInteger, nullable=False),
        sa.Column("waiting_since_s", sa.Double),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("captures_by_time", "captures", ["alert_ns"])
    op.create_index("captures_waiting", "captures", ["waiting_since_s"])
    op.create_table(
        "ticks",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("minute", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("alert_ns", sa.BigInteger, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("ticks_by_time", "ticks", ["alert_ns"])
    op.create_table(
        "segments",
        sa.Column("log", sa.Text, primary_key=True),
        sa.Column("position", sa.Text, primary_key=True),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
