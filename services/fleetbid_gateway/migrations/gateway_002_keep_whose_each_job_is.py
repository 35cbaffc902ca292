"""Keep whose each job is"""

import sqlalchemy as sa
from alembic import op

revision = "gateway_002"
down_revision = "gateway_001"
branch_labels = None


def upgrade() -> None:
    op.create_table(
        "gateway_jobs",
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("organisation", sa.String(), nullable=False),
        sa.Column("choices", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("job_id", name=op.f("pk_gateway_jobs")),
    )
    with op.batch_alter_table("gateway_jobs", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_gateway_jobs_organisation"), ["organisation"], unique=False)
