"""Create orders, gates, pools and their controls"""

import sqlalchemy as sa
from alembic import op

revision = "execution_001"
down_revision = None
branch_labels = ("execution",)


def upgrade() -> None:
    op.create_table(
        "execution_kill_switches",
        sa.Column("organisation", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
        sa.Column("by", sa.String(), nullable=False),
        sa.Column("since", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("organisation", "pool_id", name=op.f("pk_execution_kill_switches")),
    )
    op.create_table(
        "execution_nominations",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("net_mw", sa.Text(), nullable=False),
        sa.Column("state", sa.String(), nullable=True),
        sa.Column("reason", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_execution_nominations")),
    )
    op.create_table(
        "execution_open_gates",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("results_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("venue", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("ticket", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "gate_id", name=op.f("pk_execution_open_gates")),
    )
    op.create_table(
        "execution_orders",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("market", sa.String(), nullable=False),
        sa.Column("placed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("order", sa.Text(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("life", sa.Text(), nullable=False),
        sa.Column("fills", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_execution_orders")),
    )
    with op.batch_alter_table("execution_orders", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_execution_orders_day_pool_id"), ["day", "pool_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_execution_orders_placed_at_id"), ["placed_at", "id"], unique=False)
        batch_op.create_index(batch_op.f("ix_execution_orders_pool_id_gate_id"), ["pool_id", "gate_id"], unique=False)

    op.create_table(
        "execution_pools",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("controls", sa.Text(), nullable=False),
        sa.Column("blotter", sa.Text(), nullable=False),
        sa.Column("holdings", sa.Text(), nullable=False),
        sa.Column("measured", sa.Text(), nullable=True),
        sa.Column("offered", sa.Text(), nullable=False),
        sa.Column("entered_count", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_execution_pools")),
    )
    op.create_table(
        "execution_proposals",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=True),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("closes_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("decide_by", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("decided_by", sa.String(), nullable=True),
        sa.Column("orders", sa.Text(), nullable=False),
        sa.Column("refusals", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "gate_id", name=op.f("pk_execution_proposals")),
    )
    with op.batch_alter_table("execution_proposals", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_execution_proposals_day_pool_id"), ["day", "pool_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_execution_proposals_state_decide_by"), ["state", "decide_by"], unique=False
        )
