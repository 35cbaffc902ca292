"""Create the tables of release 0.1.0"""

import sqlalchemy as sa
from alembic import op

from fleetbid.runtime.migrations import make_append_only

revision = "gateway_002"
down_revision = None
branch_labels = ("gateway",)


def upgrade() -> None:
    op.create_table(
        "gateway_audit",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("organisation", sa.String(), nullable=False),
        sa.Column("key_id", sa.String()),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("role", sa.String()),
        sa.Column("action", sa.String(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("body", sa.Text()),
    )
    op.create_index(None, "gateway_audit", ["organisation", "number"])
    op.create_table(
        "gateway_audit_outcomes",
        sa.Column("number", sa.BigInteger(), autoincrement=False, primary_key=True),
        sa.Column("status", sa.Integer(), nullable=False),
    )
    op.create_table(
        "gateway_keys",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("digest", sa.String(), nullable=False, unique=True),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("organisation", sa.String(), nullable=False, index=True),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("owner_id", sa.String()),
        sa.Column("pool_id", sa.String()),
        sa.Column("battery_id", sa.String()),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True)),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "gateway_replies",
        sa.Column("key_id", sa.String(), primary_key=True),
        sa.Column("idempotency_key", sa.String(), primary_key=True),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("status", sa.Integer()),
        sa.Column("content_type", sa.String()),
        sa.Column("body", sa.LargeBinary()),
    )
    make_append_only("gateway", "the audit log", ["gateway_audit", "gateway_audit_outcomes"])
    op.create_table(
        "gateway_jobs",
        sa.Column("job_id", sa.String(), primary_key=True),
        sa.Column("organisation", sa.String(), nullable=False, index=True),
        sa.Column("choices", sa.Text(), nullable=False),
    )
