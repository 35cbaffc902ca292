"""Create the tables of release 0.1.0"""

import sqlalchemy as sa
from alembic import op

from fleetbid.runtime.migrations import make_append_only

revision = "settlement_003"
down_revision = None
branch_labels = ("settlement",)


def upgrade() -> None:
    op.create_table(
        "settlement_days",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True, index=True),
        sa.Column("meter_value_count", sa.Integer(), nullable=False),
        sa.Column("awards", sa.Text(), nullable=False),
        sa.Column("provisional", sa.Text(), nullable=False),
        sa.Column("price_chunk", sa.Integer()),
    )
    op.create_table(
        "settlement_entries",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("debit", sa.String(), nullable=False),
        sa.Column("credit", sa.String(), nullable=False),
        sa.Column("amount_eur", sa.BigInteger(), nullable=False),
        sa.Column("order_id", sa.String()),
        sa.Column("start", sa.DateTime(timezone=True)),
        sa.Column("booked_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_index(None, "settlement_entries", ["day", "pool_id"])
    op.create_table(
        "settlement_meter_values",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("starts_at", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("replaced", sa.Text(), nullable=False),
    )
    make_append_only("settlement", "the ledger", ["settlement_entries"])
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
    op.add_column("settlement_contributions", sa.Column("site_eur", sa.Float(), server_default="0", nullable=False))
