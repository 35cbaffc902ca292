"""Create the register and the pools"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_001"
down_revision = None
branch_labels = ("aggregator",)


def upgrade() -> None:
    op.create_table(
        "aggregator_batteries",
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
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
        sa.Column("owner", sa.String(), nullable=True),
        sa.Column("control_area", sa.String(), nullable=True),
        sa.Column("prequalified", sa.String(), nullable=False),
        sa.Column("kept_share", sa.Float(), nullable=False),
        sa.Column("failure_rate", sa.Float(), nullable=False),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_aggregator_batteries")),
        sa.UniqueConstraint("register_name", "id", name=op.f("uq_aggregator_batteries_register_name_id")),
    )
    with op.batch_alter_table("aggregator_batteries", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_aggregator_batteries_register_name_owner"), ["register_name", "owner"], unique=False
        )

    op.create_table(
        "aggregator_contracts",
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("owner", sa.String(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("contract", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("register_name", "owner", "first_day", name=op.f("pk_aggregator_contracts")),
    )
    op.create_table(
        "aggregator_owners",
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("register_name", "id", name=op.f("pk_aggregator_owners")),
    )
    op.create_table(
        "aggregator_pools",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("devices", sa.Boolean(), nullable=False),
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("control_area", sa.String(), nullable=True),
        sa.Column("fleet_revision", sa.String(), nullable=False),
        sa.Column("measured_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stored_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("sent_today_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("set_point", sa.Text(), nullable=True),
        sa.Column("use_table", sa.LargeBinary(), nullable=False),
        sa.Column("use_days", sa.Integer(), nullable=False),
        sa.Column("use_trace", sa.LargeBinary(), nullable=False),
        sa.Column("attendance_table", sa.LargeBinary(), nullable=True),
        sa.Column("tally", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", name=op.f("pk_aggregator_pools")),
    )
    op.create_table(
        "aggregator_days",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("group", sa.LargeBinary(), nullable=False),
        sa.Column("share", sa.LargeBinary(), nullable=False),
        sa.Column("lost_mwh", sa.LargeBinary(), nullable=True),
        sa.Column("present", sa.LargeBinary(), nullable=True),
        sa.Column("margin", sa.LargeBinary(), nullable=True),
        sa.Column("schedule", sa.Text(), nullable=True),
        sa.Column("gates", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["pool_id"], ["aggregator_pools.pool_id"], name=op.f("fk_aggregator_days_pool_id")),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_aggregator_days")),
    )
    op.create_table(
        "aggregator_meter_values",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("net_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("counter_mwh", sa.LargeBinary(), nullable=True),
        sa.Column("stored_mwh", sa.LargeBinary(), nullable=True),
        sa.Column("absent", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"], ["aggregator_pools.pool_id"], name=op.f("fk_aggregator_meter_values_pool_id")
        ),
        sa.PrimaryKeyConstraint("pool_id", "ends_at", name=op.f("pk_aggregator_meter_values")),
    )
    op.create_table(
        "aggregator_outages",
        sa.Column("battery", sa.Integer(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["battery"], ["aggregator_batteries.number"], name=op.f("fk_aggregator_outages_battery")
        ),
        sa.PrimaryKeyConstraint("battery", "starts_at", "ends_at", name=op.f("pk_aggregator_outages")),
    )
    op.create_table(
        "aggregator_stays",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("battery", sa.Integer(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("end_day", sa.Date(), nullable=False),
        sa.ForeignKeyConstraint(["battery"], ["aggregator_batteries.number"], name=op.f("fk_aggregator_stays_battery")),
        sa.ForeignKeyConstraint(["pool_id"], ["aggregator_pools.pool_id"], name=op.f("fk_aggregator_stays_pool_id")),
        sa.PrimaryKeyConstraint("pool_id", "place", name=op.f("pk_aggregator_stays")),
    )
    with op.batch_alter_table("aggregator_stays", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_aggregator_stays_battery"), ["battery"], unique=False)
