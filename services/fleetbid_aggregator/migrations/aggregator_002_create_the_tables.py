"""Create the tables of release 0.1.0"""

import sqlalchemy as sa
from alembic import op

revision = "aggregator_002"
down_revision = None
branch_labels = ("aggregator",)


def upgrade() -> None:
    op.create_table(
        "aggregator_batteries",
        sa.Column("number", sa.Integer(), autoincrement=False, primary_key=True),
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
        sa.Column("cycles_per_day", sa.Float()),
        sa.Column("self_discharge_per_day", sa.Float(), nullable=False),
        sa.Column("health", sa.Float(), nullable=False),
        sa.Column("chemistry", sa.String()),
        sa.Column("owner", sa.String()),
        sa.Column("control_area", sa.String()),
        sa.Column("prequalified", sa.String(), nullable=False),
        sa.Column("kept_share", sa.Float(), nullable=False),
        sa.Column("failure_rate", sa.Float(), nullable=False),
        sa.UniqueConstraint("register_name", "id"),
    )
    op.create_index(None, "aggregator_batteries", ["register_name", "owner"])
    op.create_table(
        "aggregator_contracts",
        sa.Column("register_name", sa.String(), primary_key=True),
        sa.Column("owner", sa.String(), primary_key=True),
        sa.Column("first_day", sa.Date(), primary_key=True),
        sa.Column("contract", sa.Text(), nullable=False),
    )
    op.create_table(
        "aggregator_owners",
        sa.Column("register_name", sa.String(), primary_key=True),
        sa.Column("id", sa.String(), primary_key=True),
    )
    op.create_table(
        "aggregator_pools",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("pool", sa.Text(), nullable=False),
        sa.Column("devices", sa.Boolean(), nullable=False),
        sa.Column("register_name", sa.String(), nullable=False),
        sa.Column("control_area", sa.String()),
        sa.Column("fleet_revision", sa.String(), nullable=False),
        sa.Column("measured_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stored_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("sent_today_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("set_point", sa.Text()),
        sa.Column("use_table", sa.LargeBinary(), nullable=False),
        sa.Column("use_days", sa.Integer(), nullable=False),
        sa.Column("use_trace", sa.LargeBinary(), nullable=False),
        sa.Column("attendance_table", sa.LargeBinary()),
        sa.Column("tally", sa.LargeBinary()),
    )
    op.create_table(
        "aggregator_days",
        sa.Column("pool_id", sa.String(), sa.ForeignKey("aggregator_pools.pool_id"), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("group", sa.LargeBinary(), nullable=False),
        sa.Column("share", sa.LargeBinary(), nullable=False),
        sa.Column("lost_mwh", sa.LargeBinary()),
        sa.Column("present", sa.LargeBinary()),
        sa.Column("margin", sa.LargeBinary()),
        sa.Column("schedule", sa.Text()),
        sa.Column("gates", sa.Text(), nullable=False),
    )
    op.create_table(
        "aggregator_meter_values",
        sa.Column("pool_id", sa.String(), sa.ForeignKey("aggregator_pools.pool_id"), primary_key=True),
        sa.Column("ends_at", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("net_mwh", sa.LargeBinary(), nullable=False),
        sa.Column("counter_mwh", sa.LargeBinary()),
        sa.Column("stored_mwh", sa.LargeBinary()),
        sa.Column("absent", sa.LargeBinary()),
    )
    op.create_table(
        "aggregator_outages",
        sa.Column("battery", sa.Integer(), sa.ForeignKey("aggregator_batteries.number"), primary_key=True),
        sa.Column("starts_at", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("ends_at", sa.DateTime(timezone=True), primary_key=True),
    )
    op.create_table(
        "aggregator_stays",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("place", sa.Integer(), primary_key=True),
        sa.Column("battery", sa.Integer(), nullable=False, index=True),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("end_day", sa.Date(), nullable=False),
        sa.ForeignKeyConstraint(["battery"], ["aggregator_batteries.number"]),
        sa.ForeignKeyConstraint(["pool_id"], ["aggregator_pools.pool_id"]),
    )
    op.add_column("aggregator_batteries", sa.Column("site", sa.Text()))
    op.add_column("aggregator_pools", sa.Column("sites", sa.Text()))
