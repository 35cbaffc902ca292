"""Keep limits and open orders"""

import sqlalchemy as sa
from alembic import op

revision = "bidding_002"
down_revision = "bidding_001"


def upgrade() -> None:
    op.create_table(
        "bidding_limits",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("limits", sa.Text(), nullable=False),
    )
    op.add_column("bidding_runs", sa.Column("open_orders", sa.Text()))
