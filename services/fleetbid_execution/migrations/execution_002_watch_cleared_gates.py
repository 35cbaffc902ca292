"""Keep asking outside venues after a gate has cleared"""

import sqlalchemy as sa
from alembic import op

revision = "execution_002"
down_revision = "execution_001"
branch_labels = None


def upgrade() -> None:
    with op.batch_alter_table("execution_open_gates", schema=None) as batch_op:
        batch_op.add_column(sa.Column("ask_again_at", sa.DateTime(timezone=True), nullable=True))
