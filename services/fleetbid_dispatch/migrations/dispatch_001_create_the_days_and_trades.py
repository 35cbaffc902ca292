"""Create the days and trades"""

import sqlalchemy as sa
from alembic import op

revision = "dispatch_001"
down_revision = None
branch_labels = ("dispatch",)


def upgrade() -> None:
    op.create_table(
        "dispatch_days",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True, index=True),
        sa.Column("offer", sa.Text(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=False),
        sa.Column("gates", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("schedule", sa.Text()),
    )
    op.create_table(
        "dispatch_steering",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("traded_until", sa.DateTime(timezone=True)),
        sa.Column("model", sa.Text()),
    )
    op.create_table(
        "dispatch_trades",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("net_mw", sa.LargeBinary(), nullable=False),
        sa.Column("reached", sa.LargeBinary(), nullable=False),
    )
