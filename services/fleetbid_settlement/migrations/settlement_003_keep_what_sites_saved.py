"""Keep what sites saved"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_003"
down_revision = "settlement_002"
branch_labels = None


def upgrade() -> None:
    with op.batch_alter_table("settlement_contributions", schema=None) as batch_op:
        batch_op.add_column(sa.Column("site_eur", sa.Float(), server_default="0", nullable=False))
