"""Keep whose each job is"""

import sqlalchemy as sa
from alembic import op

revision = "gateway_002"
down_revision = "gateway_001"


def upgrade() -> None:
    op.create_table(
        "gateway_jobs",
        sa.Column("job_id", sa.String(), primary_key=True),
        sa.Column("organisation", sa.String(), nullable=False, index=True),
        sa.Column("choices", sa.Text(), nullable=False),
    )
