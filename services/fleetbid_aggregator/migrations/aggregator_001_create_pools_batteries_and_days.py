"""Create pools batteries and days"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_001"
down_revision = None
branch_labels = ("aggregator",)


def upgrade() -> None:
    op.create_table(
        "aggregator_pools",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("fleet_digest", sa.String(), nullable=False),
        sa.Column("measured_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stored_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("sent_today_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("set_point", sa.Text(), nullable=True),
        sa.Column("use_table", sa.LargeBinary(), nullable=False),
        sa.Column("use_days", sa.Integer(), nullable=False),
        sa.Column("use_trace", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_aggregator_pools")),
    )
    op.create_table(
        "aggregator_batteries",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("power_mw", sa.Float(), nullable=False),
        sa.Column("energy_mwh", sa.Float(), nullable=False),
        sa.Column("charge_efficiency", sa.Float(), nullable=False),
        sa.Column("discharge_efficiency", sa.Float(), nullable=False),
        sa.Column("wear_eur_mwh", sa.Float(), nullable=False),
        sa.Column("soc", sa.Float(), nullable=False),
        sa.Column("soc_min", sa.Float(), nullable=False),
        sa.Column("soc_max", sa.Float(), nullable=False),
        sa.Column("cycles_per_day", sa.Float(), nullable=True),
        sa.Column("self_discharge_per_day", sa.Float(), nullable=False),
        sa.Column("health", sa.Float(), nullable=False),
        sa.Column("chemistry", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"], ["aggregator_pools.pool_id"], name=op.f("fk_aggregator_batteries_pool_id")
        ),
        sa.PrimaryKeyConstraint("pool_id", "id", name=op.f("pk_aggregator_batteries")),
    )
    with op.batch_alter_table("aggregator_batteries", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_aggregator_batteries_pool_id_place"), ["pool_id", "place"], unique=False)

    op.create_table(
        "aggregator_days",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("group", sa.LargeBinary(), nullable=False),
        sa.Column("share", sa.LargeBinary(), nullable=False),
        sa.Column("lost_mwh", sa.LargeBinary(), nullable=True),
        sa.Column("schedule", sa.Text(), nullable=True),
        sa.Column("gates", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pool_id"], ["aggregator_pools.pool_id"], name=op.f("fk_aggregator_days_pool_id")),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_aggregator_days")),
    )
