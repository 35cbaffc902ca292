"""Keep asking outside venues after a gate has cleared"""

import sqlalchemy as sa
from alembic import op

revision = "execution_002"
down_revision = "execution_001"


def upgrade() -> None:
    op.add_column("execution_open_gates", sa.Column("ask_again_at", sa.DateTime(timezone=True)))
