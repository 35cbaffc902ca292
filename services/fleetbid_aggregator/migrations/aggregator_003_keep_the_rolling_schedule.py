"""Keep the rolling schedule"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_003"
down_revision = "aggregator_002"


def upgrade() -> None:
    op.add_column("aggregator_pools", sa.Column("ahead", sa.Text()))
    op.add_column("aggregator_pools", sa.Column("simulated", sa.Boolean()))
