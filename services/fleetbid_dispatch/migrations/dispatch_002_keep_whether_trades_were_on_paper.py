"""Keep whether trades were on paper"""

import sqlalchemy as sa
from alembic import op

revision = "dispatch_002"
down_revision = "dispatch_001"


def upgrade() -> None:
    with op.batch_alter_table("dispatch_trades") as batch_op:
        batch_op.add_column(sa.Column("simulated", sa.Boolean(), server_default=sa.true(), nullable=False))
