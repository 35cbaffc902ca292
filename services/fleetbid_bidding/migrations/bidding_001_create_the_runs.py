"""Create the runs"""

import sqlalchemy as sa
from alembic import op

revision = "bidding_001"
down_revision = None
branch_labels = ("bidding",)


def upgrade() -> None:
    op.create_table(
        "bidding_runs",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("gate_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("closes_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("reason", sa.String()),
        sa.Column("forecast", sa.Text()),
        sa.Column("order_count", sa.Integer(), nullable=False),
        sa.Column("has_other_orders", sa.Boolean(), nullable=False),
        sa.Column("fills", sa.Text()),
    )
    op.create_index(None, "bidding_runs", ["day", "pool_id"])
