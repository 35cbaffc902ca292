"""aFRR bid lists in the manner of a series file: `start_utc,end_utc`, the product, then one bid a row."""

from fleetbid.tables import Table
from fleetbid_market_data.core.bid_lists import read_bids
from fleetbid_market_data.core.readings import Reading

PUBLISHER = "regelleistung.net"
HEADERS = [("start_utc", "product", "allocated_mw")]


def read(table: Table) -> list[Reading]:
    starts, ends = table.moments("start_utc", utc=True), table.moments("end_utc", utc=True)
    table.refuse(ends <= starts, "end_utc is not after start_utc")
    return read_bids(table, "mfrr" if (table.options.series or "").startswith("mfrr_") else "afrr", starts, ends)
