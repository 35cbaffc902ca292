"""Create the runs"""

import sqlalchemy as sa
from alembic import op

revision = "bidding_001"
down_revision = None
branch_labels = ("bidding",)


def upgrade() -> None:
    op.create_table(
        "bidding_runs",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("closes_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.Column("forecast", sa.Text(), nullable=True),
        sa.Column("order_count", sa.Integer(), nullable=False),
        sa.Column("has_other_orders", sa.Boolean(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "gate_id", name=op.f("pk_bidding_runs")),
    )
    with op.batch_alter_table("bidding_runs", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_bidding_runs_day_pool_id"), ["day", "pool_id"], unique=False)
