"""Keep the sites of batteries"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_002"
down_revision = "aggregator_001"
branch_labels = None


def upgrade() -> None:
    with op.batch_alter_table("aggregator_batteries", schema=None) as batch_op:
        batch_op.add_column(sa.Column("site", sa.Text(), nullable=True))

    with op.batch_alter_table("aggregator_pools", schema=None) as batch_op:
        batch_op.add_column(sa.Column("sites", sa.Text(), nullable=True))
