"""Create orders gates and blotters"""

import sqlalchemy as sa
from alembic import op

revision = "execution_001"
down_revision = None
branch_labels = ("execution",)


def upgrade() -> None:
    op.create_table(
        "execution_blotters",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("blotter", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_execution_blotters")),
    )
    op.create_table(
        "execution_open_gates",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("results_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("fee_eur_mwh", sa.String(), nullable=False),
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
