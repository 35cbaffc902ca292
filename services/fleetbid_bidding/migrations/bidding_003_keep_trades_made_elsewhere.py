"""Keep the trades made elsewhere"""

import sqlalchemy as sa
from alembic import op

revision = "bidding_003"
down_revision = "bidding_002"


def upgrade() -> None:
    op.create_table(
        "bidding_trades",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("fills", sa.Text(), nullable=False),
    )
