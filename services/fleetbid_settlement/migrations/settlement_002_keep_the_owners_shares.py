"""Keep the owners shares"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_002"
down_revision = "settlement_001"
branch_labels = None


def upgrade() -> None:
    op.create_table(
        "settlement_contributions",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("owner", sa.String(), nullable=False),
        sa.Column("contract", sa.Text(), nullable=False),
        sa.Column("power_mw", sa.Float(), nullable=False),
        sa.Column("energy_mwh", sa.Float(), nullable=False),
        sa.Column("reserve_mwh", sa.Float(), nullable=False),
        sa.Column("wear_eur", sa.Float(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "day", "owner", name=op.f("pk_settlement_contributions")),
    )
    with op.batch_alter_table("settlement_contributions", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_settlement_contributions_owner_day"), ["owner", "day"], unique=False)

    op.create_table(
        "settlement_shared_days",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("parts_missing", sa.Integer(), nullable=False),
        sa.Column("revisions", sa.Integer(), nullable=False),
        sa.Column("shared", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_settlement_shared_days")),
    )
    op.create_table(
        "settlement_shares",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("owner", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("energy", sa.BigInteger(), nullable=False),
        sa.Column("reserve", sa.BigInteger(), nullable=False),
        sa.Column("wear", sa.BigInteger(), nullable=False),
        sa.Column("booked_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "day", "owner", "revision", name=op.f("pk_settlement_shares")),
    )
