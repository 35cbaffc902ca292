"""Keep what each battery gave, each day's result by market, and whether its fills were on paper"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_005"
down_revision = "settlement_004"


def upgrade() -> None:
    numbers = "power_mw", "energy_mwh", "reserve_mwh", "wear_eur", "site_eur", "unavailable_mw", "cycles"
    op.create_table(
        "settlement_battery_days",
        sa.Column("pool_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("owner", sa.String(), primary_key=True),
        sa.Column("battery", sa.String(), primary_key=True),
        *(sa.Column(name, sa.Float(), nullable=False) for name in (*numbers, "late_mwh", "late_wear_eur")),
        sa.Column("warranty_cycles", sa.Float()),
    )
    op.add_column("settlement_contributions", sa.Column("unavailable_mw", sa.Float()))
    for name in "rates", "first_rates":
        op.add_column("settlement_shared_days", sa.Column(name, sa.Text()))
    op.add_column("settlement_days", sa.Column("simulated", sa.Boolean()))
    # Of earlier days, only the reserve awards were kept. A day counts as real if it has some and all of them are.
    days = sa.table("settlement_days", sa.column("awards", sa.Text()), sa.column("simulated", sa.Boolean()))
    is_real = days.c.awards.contains('"simulated":false') & ~days.c.awards.contains('"simulated":true')
    op.execute(days.update().values(simulated=~is_real))
