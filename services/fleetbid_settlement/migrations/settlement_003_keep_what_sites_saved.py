"""Keep what sites saved"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_003"
down_revision = "settlement_002"


def upgrade() -> None:
    op.add_column("settlement_contributions", sa.Column("site_eur", sa.Float(), server_default="0", nullable=False))
