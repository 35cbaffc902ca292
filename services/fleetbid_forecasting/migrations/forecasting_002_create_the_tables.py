"""Create the tables of release 0.1.0"""

import sqlalchemy as sa
from alembic import op

revision = "forecasting_002"
down_revision = None
branch_labels = ("forecasting",)


def upgrade() -> None:
    op.create_table(
        "forecasting_forecasts",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("gate_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("forecast", sa.Text(), nullable=False),
        sa.Column("earned_eur", sa.Text(), nullable=False),
    )
    op.create_index(None, "forecasting_forecasts", ["day", "pool_id"])
    op.create_table(
        "forecasting_models",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("series", sa.String(), nullable=False),
        sa.Column("trained_as_of", sa.DateTime(timezone=True), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
