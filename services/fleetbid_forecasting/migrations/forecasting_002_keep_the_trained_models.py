"""Keep the trained models"""

import sqlalchemy as sa
from alembic import op

revision = "forecasting_002"
down_revision = "forecasting_001"


def upgrade() -> None:
    op.create_table(
        "forecasting_models",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("series", sa.String(), nullable=False),
        sa.Column("trained_as_of", sa.DateTime(timezone=True), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
