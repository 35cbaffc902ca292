"""Keep the owners shares"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_002"
down_revision = "settlement_001"


def upgrade() -> None:
    op.create_table(
        "settlement_contributions",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("owner", sa.String(), primary_key=True),
        sa.Column("contract", sa.Text(), nullable=False),
        sa.Column("power_mw", sa.Float(), nullable=False),
        sa.Column("energy_mwh", sa.Float(), nullable=False),
        sa.Column("reserve_mwh", sa.Float(), nullable=False),
        sa.Column("wear_eur", sa.Float(), nullable=False),
    )
    op.create_index(None, "settlement_contributions", ["owner", "day"])
    op.create_table(
        "settlement_shared_days",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("parts_missing", sa.Integer(), nullable=False),
        sa.Column("revisions", sa.Integer(), nullable=False),
        sa.Column("shared", sa.Text()),
    )
    op.create_table(
        "settlement_shares",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("owner", sa.String(), primary_key=True),
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("energy", sa.BigInteger(), nullable=False),
        sa.Column("reserve", sa.BigInteger(), nullable=False),
        sa.Column("wear", sa.BigInteger(), nullable=False),
        sa.Column("booked_at", sa.DateTime(timezone=True), nullable=False),
    )
