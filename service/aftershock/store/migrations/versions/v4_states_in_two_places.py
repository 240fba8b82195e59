"""Two places for each symbol's state, so that a checkpoint can be written in parts."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "states",
        sa.Column("symbol", name, primary_key=True),
        sa.Column("side", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.execute("INSERT INTO states SELECT symbol, 0, status, state FROM symbols")
    op.drop_table("symbols")
    op.create_table(
        "symbols",
        sa.Column("symbol", name, primary_key=True),
        sa.Column("side", sa.Integer, nullable=False),
    )
    op.execute("INSERT INTO symbols SELECT symbol, side FROM states")
