"""Keep what the fills oblige a pool to, and which meter values are estimates"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_004"
down_revision = "settlement_003"


def upgrade() -> None:
    op.create_table(
        "settlement_pools",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("traded_until", sa.DateTime(timezone=True)),
        sa.Column("estimated", sa.Text(), nullable=False),
    )
    op.add_column("settlement_days", sa.Column("traded_mw", sa.Text()))
    op.add_column("settlement_days", sa.Column("counted", sa.Text(), server_default="[]", nullable=False))
    for name in "asked", "held":
        op.add_column("settlement_meter_values", sa.Column(name, sa.Text()))
    op.add_column(
        "settlement_meter_values", sa.Column("is_stated", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
    op.execute("UPDATE settlement_meter_values SET is_stated = true WHERE replaced <> '[]'")
