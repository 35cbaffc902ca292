"""Keep what late and corrected results, limits and a clock that steps back need"""

import sqlalchemy as sa
from alembic import op

revision = "execution_003"
down_revision = "execution_002"


def upgrade() -> None:
    for name in "is_overdue", "by_hand":
        op.add_column("execution_open_gates", sa.Column(name, sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("execution_pools", sa.Column("limits_revision", sa.Integer(), server_default="0", nullable=False))
    op.add_column("execution_pools", sa.Column("reached_at", sa.DateTime(timezone=True)))
    op.add_column("execution_pools", sa.Column("untold", sa.Text(), server_default="[]", nullable=False))
