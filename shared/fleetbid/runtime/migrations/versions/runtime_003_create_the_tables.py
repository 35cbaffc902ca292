"""Create the tables of release 0.1.0"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_003"
down_revision = None
branch_labels = ("runtime",)


def upgrade() -> None:
    op.create_table(
        "runtime_alerts",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String()),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("raised_at", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("posted_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "runtime_inbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("service", sa.String(), nullable=False),
        sa.Column("event_id", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("reason", sa.String()),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("retry_at", sa.DateTime(timezone=True)),
        sa.Column("message", sa.Text()),
        sa.UniqueConstraint("event_id", "service"),
    )
    op.create_index(None, "runtime_inbox", ["state", "service", "pool_id"])
    op.create_table(
        "runtime_outbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("event_id", sa.String(), nullable=False, index=True),
        sa.Column("event_type", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True)),
        sa.Column("handled_at", sa.DateTime(timezone=True)),
    )
    op.create_index(None, "runtime_outbox", ["handled_at", "pool_id"])
    op.create_index(None, "runtime_outbox", ["sent_at", "number"])
    op.create_table(
        "runtime_timetables",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("replayed", sa.Boolean(), nullable=False),
        sa.Column("next_step_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "runtime_jobs",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("state", sa.String(), nullable=False, index=True),
        sa.Column("progress", sa.Float(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("result", sa.Text()),
        sa.Column("error", sa.String()),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "runtime_pool_organisations",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("organisation", sa.String(), nullable=False, index=True),
    )
