"""Keep the rolling schedule"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_003"
down_revision = "aggregator_002"
branch_labels = None


def upgrade() -> None:
    with op.batch_alter_table("aggregator_pools", schema=None) as batch_op:
        batch_op.add_column(sa.Column("ahead", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("simulated", sa.Boolean(), nullable=True))
