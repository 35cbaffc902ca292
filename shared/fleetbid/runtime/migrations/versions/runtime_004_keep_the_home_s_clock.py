"""Keep whether the home is live or a rehearsal"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_004"
down_revision = "runtime_003"


def upgrade() -> None:
    op.create_table(
        "runtime_home",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("rehearsal_at", sa.DateTime(timezone=True)),
    )
    # Every quarter hour's events now follow from execution's. One that was under way begins there again.
    op.execute("""
        UPDATE runtime_inbox
        SET state = 'waiting',
            message = (SELECT min(message) FROM runtime_outbox WHERE event_id = runtime_inbox.event_id)
        WHERE service = 'execution' AND state = 'handled' AND event_id IN (
            SELECT event_id FROM runtime_outbox WHERE event_type = 'QuarterHourBegan' AND handled_at IS NULL
        )
    """)
