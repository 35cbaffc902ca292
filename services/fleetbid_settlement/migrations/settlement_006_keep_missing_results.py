"""Keep the gates whose results a day still lacks"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_006"
down_revision = "settlement_005"


def upgrade() -> None:
    op.add_column("settlement_days", sa.Column("missing_results", sa.Text(), server_default="[]", nullable=False))
