"""Incidents, rules, and the columns that alerts are sorted and searched by."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("score", sa.Double))
    op.add_column("alerts", sa.Column("size_bp", sa.Double))
    op.add_column("alerts", sa.Column("search", sa.Text))
    op.execute("UPDATE alerts SET search = lower(symbol) WHERE latest")
    op.create_index(
        "alerts_by_status", "alerts", ["status", "severity", "latest", "muted", "score", "seq"]
    )
    unscored = sa.text("score IS NULL")
    op.create_index(
        "alerts_unscored", "alerts", ["kind"], sqlite_where=unscored, postgresql_where=unscored
    )
    op.add_column("history", sa.Column("incident_id", sa.Text))
    op.create_index("history_by_incident", "history", ["incident_id", "seq"])
    op.create_table(
        "incidents",
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("is_merged", sa.Boolean, nullable=False),
        sa.Column("severity", sa.Text, nullable=False),
        sa.Column("ts_ns", sa.BigInteger, nullable=False),
        sa.Column("score", sa.Double, nullable=False),
        sa.Column("size_bp", sa.Double),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("assignee", sa.Text),
        sa.Column("muted", sa.Boolean, nullable=False),
        sa.Column("search", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("incidents_by_id", "incidents", ["id", "revision"], unique=True)
    op.create_index("incidents_by_time", "incidents", ["ts_ns"])
    op.create_index(
        "incidents_by_status",
        "incidents",
        ["status", "latest", "is_merged", "muted", "severity", "score", "ts_ns", "seq"],
    )
    op.create_table(
        "incident_alerts",
        sa.Column("alert_id", sa.Text, primary_key=True),
        sa.Column("incident_id", sa.Text, nullable=False),
        sa.Column("symbol", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
    )
    op.create_index("incident_alerts_by_incident", "incident_alerts", ["incident_id"])
    op.create_index("incident_alerts_by_symbol", "incident_alerts", ["symbol"])
    op.create_table(
        "rules",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("body", sa.Text, nullable=False),
    )
