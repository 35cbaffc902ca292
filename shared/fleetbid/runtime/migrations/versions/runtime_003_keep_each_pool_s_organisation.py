"""Keep each pool's organisation"""

import sqlalchemy as sa
from alembic import op

revision = "runtime_003"
down_revision = "runtime_002"
branch_labels = None


def upgrade() -> None:
    op.create_table(
        "runtime_pool_organisations",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("organisation", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_runtime_pool_organisations")),
    )
    with op.batch_alter_table("runtime_pool_organisations", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_runtime_pool_organisations_organisation"), ["organisation"], unique=False)
