"""Keep what lets a device's meter values be corrected"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_004"
down_revision = "aggregator_003"


def upgrade() -> None:
    op.add_column("aggregator_pools", sa.Column("meter_revision", sa.Integer(), server_default="0", nullable=False))
    op.add_column("aggregator_pools", sa.Column("unread", sa.Text(), server_default="[]", nullable=False))
    for name in "counters", "anchors", "earning", "stated":
        op.add_column("aggregator_meter_values", sa.Column(name, sa.LargeBinary()))
    op.add_column(
        "aggregator_meter_values", sa.Column("unscheduled", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
