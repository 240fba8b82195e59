"""Reviews with their append-only history, mutes, and a price for each minute."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

_REFUSAL = "the history is append-only"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("status", sa.Text, nullable=False, server_default="open"))
    op.add_column("alerts", sa.Column("assignee", sa.Text))
    op.add_column(
        "alerts", sa.Column("muted", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_table(
        "history",
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("alert_id", sa.Text),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("history_by_alert", "history", ["alert_id", "seq"])
    op.create_table(
        "mutes",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("until_ns", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "prices",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("ts_ns", sa.BigInteger, primary_key=True),
        sa.Column("price", sa.Double, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"""
            CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$
        """)
        op.execute("""
            CREATE TRIGGER history_stays BEFORE UPDATE OR DELETE OR TRUNCATE ON history
            EXECUTE FUNCTION refuse_change()
        """)
        return
    for change in ("UPDATE", "DELETE"):
        op.execute(f"""
            CREATE TRIGGER history_stays_on_{change.lower()} BEFORE {change} ON history
            BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END
        """)
