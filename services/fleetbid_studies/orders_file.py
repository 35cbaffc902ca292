"""Orders as they were submitted, without their outcome."""

from collections.abc import Iterable

from fleetbid.markets.products import Direction
from fleetbid.time import format_utc
from fleetbid_studies.results import Submission


def write_orders_file(submissions: Iterable[Submission]) -> str:
    """`mw` is positive into the grid, so purchases and downward reserve are negative.

    A block has a row for each of its periods, and a peak or off-peak product one for each of its stretches.
    """
    lines = ["submitted_utc,market,start_utc,end_utc,mw,price"]
    for submission in submissions:
        order, at = submission.order, format_utc(submission.at)
        for product, mw in order.legs():
            signed_mw = -mw if product.direction is Direction.DOWN else mw
            for span in product.spans:
                lines.append(
                    f"{at},{product.venue},{format_utc(span.start)},{format_utc(span.end)},{signed_mw:f},{order.price:f}"
                )
    return "\n".join(lines) + "\n"
