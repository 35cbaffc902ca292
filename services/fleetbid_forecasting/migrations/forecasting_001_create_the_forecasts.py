"""Create the forecasts"""

import sqlalchemy as sa
from alembic import op

revision = "forecasting_001"
down_revision = None
branch_labels = ("forecasting",)


def upgrade() -> None:
    op.create_table(
        "forecasting_forecasts",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("gate_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("forecast", sa.Text(), nullable=False),
        sa.Column("earned_eur", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "gate_id", name=op.f("pk_forecasting_forecasts")),
    )
    with op.batch_alter_table("forecasting_forecasts", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_forecasting_forecasts_day_pool_id"), ["day", "pool_id"], unique=False)
