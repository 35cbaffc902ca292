"""Keep the files of backtests"""

import sqlalchemy as sa
from alembic import op

revision = "gateway_003"
down_revision = "gateway_002"


def upgrade() -> None:
    op.create_table(
        "gateway_job_files",
        sa.Column("folder", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
    )
