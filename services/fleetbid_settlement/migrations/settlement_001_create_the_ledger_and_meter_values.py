"""Create the ledger and meter values"""

import sqlalchemy as sa
from alembic import op

revision = "settlement_001"
down_revision = None
branch_labels = ("settlement",)


def upgrade() -> None:
    op.create_table(
        "settlement_days",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("meter_value_count", sa.Integer(), nullable=False),
        sa.Column("awards", sa.Text(), nullable=False),
        sa.Column("provisional", sa.Text(), nullable=False),
        sa.Column("price_chunk", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("pool_id", "day", name=op.f("pk_settlement_days")),
    )
    with op.batch_alter_table("settlement_days", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_settlement_days_day"), ["day"], unique=False)

    op.create_table(
        "settlement_entries",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("debit", sa.String(), nullable=False),
        sa.Column("credit", sa.String(), nullable=False),
        sa.Column("amount_eur", sa.BigInteger(), nullable=False),
        sa.Column("order_id", sa.String(), nullable=True),
        sa.Column("start", sa.DateTime(timezone=True), nullable=True),
        sa.Column("booked_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_settlement_entries")),
    )
    with op.batch_alter_table("settlement_entries", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_settlement_entries_day_pool_id"), ["day", "pool_id"], unique=False)

    op.create_table(
        "settlement_meter_values",
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("replaced", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("pool_id", "day", "starts_at", name=op.f("pk_settlement_meter_values")),
    )
    _make_ledger_append_only()


def _make_ledger_append_only() -> None:
    message = "'the ledger is only appended to'"
    if op.get_bind().dialect.name == "sqlite":
        for change in ("UPDATE", "DELETE"):
            op.execute(
                f"CREATE TRIGGER settlement_entries_no_{change.lower()} BEFORE {change} ON settlement_entries "
                f"BEGIN SELECT RAISE(ABORT, {message}); END"
            )
        return
    op.execute(
        "CREATE FUNCTION settlement_refuse_change() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION {message}; END $$"
    )
    op.execute(
        "CREATE TRIGGER settlement_entries_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON settlement_entries "
        "FOR EACH STATEMENT EXECUTE FUNCTION settlement_refuse_change()"
    )
