"""Create the keys"""

import sqlalchemy as sa
from alembic import op

revision = "gateway_001"
down_revision = None
branch_labels = ("gateway",)


def upgrade() -> None:
    op.create_table(
        "gateway_keys",
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_gateway_keys")),
    )
