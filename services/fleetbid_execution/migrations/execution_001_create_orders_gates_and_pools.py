"""Create orders, gates, pools and their controls"""

import sqlalchemy as sa
from alembic import op

revision = "execution_001"
down_revision = None
branch_labels = ("execution",)


def upgrade() -> None:
    op.create_table(
        "execution_kill_switches",
        sa.Column("organisation", sa.String(), primary_key=True),
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("reason", sa.String(), nullable=False),
        sa.Column("by", sa.String(), nullable=False),
        sa.Column("since", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "execution_nominations",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("net_mw", sa.Text(), nullable=False),
        sa.Column("state", sa.String()),
        sa.Column("reason", sa.String()),
    )
    op.create_table(
        "execution_open_gates",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("gate_id", sa.String(), primary_key=True),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("results_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("venue", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("ticket", sa.Text()),
    )
    op.create_table(
        "execution_orders",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("market", sa.String(), nullable=False),
        sa.Column("placed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("order", sa.Text(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("life", sa.Text(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=False),
    )
    op.create_index(None, "execution_orders", ["day", "pool_id"])
    op.create_index(None, "execution_orders", ["placed_at", "id"])
    op.create_index(None, "execution_orders", ["pool_id", "gate_id"])
    op.create_table(
        "execution_pools",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("controls", sa.Text(), nullable=False),
        sa.Column("blotter", sa.Text(), nullable=False),
        sa.Column("holdings", sa.Text(), nullable=False),
        sa.Column("measured", sa.Text()),
        sa.Column("offered", sa.Text(), nullable=False),
        sa.Column("entered_count", sa.Integer(), nullable=False),
    )
    op.create_table(
        "execution_proposals",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("gate_id", sa.String(), primary_key=True),
        sa.Column("gate", sa.Text()),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("closes_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("decide_by", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("decided_by", sa.String()),
        sa.Column("orders", sa.Text(), nullable=False),
        sa.Column("refusals", sa.Text(), nullable=False),
    )
    op.create_index(None, "execution_proposals", ["day", "pool_id"])
    op.create_index(None, "execution_proposals", ["state", "decide_by"])
