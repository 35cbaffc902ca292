"""Book trades made elsewhere"""

import sqlalchemy as sa
from alembic import op

revision = "execution_004"
down_revision = "execution_003"


def upgrade() -> None:
    op.create_table(
        "execution_trades",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("reference", sa.String(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=False),
        sa.Column("booked_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("taken_back_at", sa.DateTime(timezone=True)),
        sa.Column("taken_back_by", sa.String()),
    )
    op.create_index(None, "execution_trades", ["pool_id", "last_day"])
    op.create_index(None, "execution_trades", ["reference"])
    op.add_column("execution_pools", sa.Column("booked_days", sa.Text(), server_default="[]", nullable=False))
