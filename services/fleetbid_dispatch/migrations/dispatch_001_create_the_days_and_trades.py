"""Create the days and trades"""

import sqlalchemy as sa
from alembic import op

revision = "dispatch_001"
down_revision = None
branch_labels = ("dispatch",)


def upgrade() -> None:
    op.create_table(
        "dispatch_days",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("offer", sa.Text(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=False),
        sa.Column("gates", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("schedule", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_dispatch_days")),
    )
    with op.batch_alter_table("dispatch_days", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_dispatch_days_day"), ["day"], unique=False)

    op.create_table(
        "dispatch_steering",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("traded_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("model", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_dispatch_steering")),
    )
    op.create_table(
        "dispatch_trades",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("net_mw", sa.LargeBinary(), nullable=False),
        sa.Column("reached", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_dispatch_trades")),
    )
