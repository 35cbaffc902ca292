"""Create the jobs"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_002"
down_revision = "runtime_001"
branch_labels = None


def upgrade() -> None:
    op.create_table(
        "runtime_jobs",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("progress", sa.Float(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("result", sa.Text(), nullable=True),
        sa.Column("error", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runtime_jobs")),
    )
    with op.batch_alter_table("runtime_jobs", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_runtime_jobs_state"), ["state"], unique=False)
