"""Keep restrictions and limits by time, of which an outage is one"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_005"
down_revision = "aggregator_004"


def upgrade() -> None:
    op.add_column("aggregator_batteries", sa.Column("restrictions", sa.Text()))
    op.add_column("aggregator_batteries", sa.Column("connection", sa.String()))
    op.add_column("aggregator_pools", sa.Column("left_by_plants", sa.Text()))
    op.add_column("aggregator_days", sa.Column("rationing", sa.LargeBinary()))
    op.create_table(
        "aggregator_availability",
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        *(sa.Column(name, sa.Float()) for name in ("max_export_mw", "max_import_mw", "max_energy_mwh")),
        *(sa.Column(name, sa.DateTime(timezone=True)) for name in ("known", "withdrawn")),
    )
    op.create_index(None, "aggregator_availability", ["register_name", "id"])
    op.execute(
        "INSERT INTO aggregator_availability (register_name, id, starts_at, ends_at, max_export_mw, max_import_mw) "
        "SELECT register_name, id, starts_at, ends_at, 0, 0 "
        "FROM aggregator_outages JOIN aggregator_batteries ON battery = number ORDER BY battery, starts_at"
    )
