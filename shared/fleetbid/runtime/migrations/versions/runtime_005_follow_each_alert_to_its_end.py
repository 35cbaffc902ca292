"""Give each alert a severity, an acknowledgement and an end"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_005"
down_revision = "runtime_004"


def upgrade() -> None:
    for column in (
        sa.Column("cause", sa.String(), server_default="", nullable=False),
        sa.Column("number", sa.Integer(), server_default="1", nullable=False),
        sa.Column("severity", sa.String(), server_default="warning", nullable=False),
        sa.Column("size", sa.Float(), server_default="0", nullable=False),
        sa.Column("state", sa.String(), server_default="resolved", nullable=False),
        sa.Column("until", sa.DateTime(timezone=True)),
        sa.Column("acknowledged_by", sa.String()),
        sa.Column("acknowledged_at", sa.DateTime(timezone=True)),
        sa.Column("ended_at", sa.DateTime(timezone=True)),
    ):
        op.add_column("runtime_alerts", column)
    op.create_index(None, "runtime_alerts", ["state", "kind", "pool_id"])
    op.create_index(None, "runtime_alerts", ["cause", "number"])
    # A cause that still holds is raised anew, but for a dead letter, whose alert stays open until it is looked at.
    op.execute("UPDATE runtime_alerts SET cause = id, ended_at = raised_at")
    op.execute("UPDATE runtime_alerts SET state = 'open', ended_at = NULL WHERE kind = 'dead-letter'")
    op.execute("""
        UPDATE runtime_alerts SET severity = 'critical'
        WHERE kind IN ('missed-gate', 'shortfall', 'dead-letter', 'stalled-service', 'venue')
    """)
