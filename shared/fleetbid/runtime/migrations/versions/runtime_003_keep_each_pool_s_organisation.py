"""Keep each pool's organisation"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_003"
down_revision = "runtime_002"


def upgrade() -> None:
    op.create_table(
        "runtime_pool_organisations",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("organisation", sa.String(), nullable=False, index=True),
    )
