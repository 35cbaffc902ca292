"""Create outbox inbox alerts timetables"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_001"
down_revision = None
branch_labels = ("runtime",)


def upgrade() -> None:
    op.create_table(
        "runtime_alerts",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=True),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("raised_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("posted_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runtime_alerts")),
    )
    with op.batch_alter_table("runtime_alerts", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_runtime_alerts_raised_at"), ["raised_at"], unique=False)

    op.create_table(
        "runtime_inbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("service", sa.String(), nullable=False),
        sa.Column("event_id", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("retry_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_runtime_inbox")),
        sa.UniqueConstraint("event_id", "service", name=op.f("uq_runtime_inbox_event_id_service")),
    )
    with op.batch_alter_table("runtime_inbox", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_runtime_inbox_state_service_pool_id"), ["state", "service", "pool_id"], unique=False
        )

    op.create_table(
        "runtime_outbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("event_id", sa.String(), nullable=False),
        sa.Column("event_type", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("handled_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_runtime_outbox")),
    )
    with op.batch_alter_table("runtime_outbox", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_runtime_outbox_event_id"), ["event_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_runtime_outbox_handled_at_pool_id"), ["handled_at", "pool_id"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_runtime_outbox_sent_at_number"), ["sent_at", "number"], unique=False)

    op.create_table(
        "runtime_timetables",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("next_step_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_runtime_timetables")),
    )
