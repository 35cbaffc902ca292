"""Keep the offer of a gate at which a missing result left nothing to bid"""

import sqlalchemy as sa
from alembic import op

revision = "bidding_004"
down_revision = "bidding_003"


def upgrade() -> None:
    op.add_column("bidding_runs", sa.Column("blocked", sa.Text()))
