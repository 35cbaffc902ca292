"""Shows what the owners are paid."""

from collections.abc import Sequence

from fleetbid_cli.terminal import show_table
from fleetbid_settlement.core.owner_statement import OwnerStatement, total
from fleetbid_settlement.core.owner_tables import amount_due, details, in_english, marks
from fleetbid_settlement.core.payouts import Payout

_MOST_BATTERIES_SHOWN = 30


def show_payouts(lines: Sequence[Payout]) -> None:
    owners = len({line.owner for line in lines} - {None})
    amounts = {f"paid to {owners:,} owners": "payout_eur", "the aggregator's fee": "fee_eur", "profit": "result_eur"}
    show_table("Payouts", ("", "EUR"), [(name, total(lines, one)) for name, one in amounts.items()], with_total=True)
    print(f"With the wear set aside and VAT, EUR {total(lines, 'amount_due_eur'):,} are due to the owners.")
    _show_marks(lines)


def show_owner_statement(statement: OwnerStatement) -> None:
    print(f"Statement of {statement.owner} for {statement.month}, number {statement.number}\n")
    for table in (*(table for line in statement.lines for table in details(line)), amount_due(statement)):
        shown = table.rows[:_MOST_BATTERIES_SHOWN] if table.by_battery else table.rows
        rows = [["none" if cell is None else in_english(cell) for cell in row] for row in shown]
        header = [words.english for words in table.header]
        show_table(table.title.english, header, rows, with_total=table.with_total, figures=True)
        if more := len(table.rows) - len(shown):
            print(f"And {more:,} more batteries, which --out writes.\n")
    if statement.site_eur:
        print(f"Behind the meter, the batteries also saved EUR {statement.site_eur:,}, after wear.")
    _show_marks(statement.lines)


def _show_marks(lines: Sequence[Payout]) -> None:
    for mark in marks(lines):
        print(mark.english)
