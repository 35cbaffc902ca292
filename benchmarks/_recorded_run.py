"""Runs one `fleetbid` command on whichever source is on the path, and prints its orders, fills and ledger."""

import contextlib
import io
import sys

from fleetbid_cli.main import main
from fleetbid_studies.results import Record

records: list[Record] = []
finish = Record.__post_init__
Record.__post_init__ = lambda record: (finish(record), records.append(record))
with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
    main()
if not records:
    sys.exit(1)
record = records[-1]
for one in record.submissions:
    print("order", one.at, one.order.id, one.order.mw, *one.order.prices, *one.order.profile)
for fill in record.fills:
    print("fill", fill.id, fill.mw, fill.price, fill.fee_eur)
for entry in record.ledger:
    print("entry", entry.id, entry.day, entry.debit, entry.credit, entry.amount_eur)
for payout in record.payouts:
    print("payout", payout)
print("undelivered", record.undelivered_mwh)
