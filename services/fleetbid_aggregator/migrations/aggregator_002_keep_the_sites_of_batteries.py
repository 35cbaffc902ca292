"""Keep the sites of batteries"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_002"
down_revision = "aggregator_001"


def upgrade() -> None:
    op.add_column("aggregator_batteries", sa.Column("site", sa.Text()))
    op.add_column("aggregator_pools", sa.Column("sites", sa.Text()))
