"""Orders as they were submitted, without their outcome."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from fleetbid.markets.products import Direction
from fleetbid.tables.writer import write_csv
from fleetbid_studies.results import Submission


def write_orders_file(submissions: Iterable[Submission]) -> str:
    return write_csv(order_rows(submissions)).decode()


def order_rows(submissions: Iterable[Submission]) -> list[Sequence[object]]:
    """`mw` is positive into the grid, so purchases and downward reserve are negative.

    A block has a row for each of its periods, and a peak or off-peak product one for each of its stretches.
    """
    rows: list[Sequence[object]] = [("submitted_utc", "market", "start_utc", "end_utc", "mw", "price")]
    for submission in submissions:
        order = submission.order
        for product, mw in order.legs():
            signed_mw = -mw if product.direction is Direction.DOWN else mw
            amounts = [Decimal(f"{amount:f}") for amount in (signed_mw, order.price)]  # Without an exponent.
            rows += ((submission.at, product.venue, span.start, span.end, *amounts) for span in product.spans)
    return rows
