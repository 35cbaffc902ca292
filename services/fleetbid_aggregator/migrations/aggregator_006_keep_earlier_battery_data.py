"""Keep the data that a battery had before each change"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_006"
down_revision = "aggregator_005"


def upgrade() -> None:
    op.create_table(
        "aggregator_editions",
        sa.Column("number", sa.Integer(), sa.ForeignKey("aggregator_batteries.number"), primary_key=True),
        sa.Column("end_day", sa.Date(), primary_key=True),
        sa.Column("battery", sa.Text(), nullable=False),
        sa.Column("connection", sa.String()),
    )
