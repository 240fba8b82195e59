"""Each minute's low and high, and the last price before a gap."""

import sqlalchemy as sa
from alembic import op

revision = "7"
down_revision = "6"


def upgrade() -> None:
    for name in ("low", "high", "before_gap"):
        op.add_column("prices", sa.Column(name, sa.Double))
        op.add_column("prices", sa.Column(f"{name}_ns", sa.BigInteger))
