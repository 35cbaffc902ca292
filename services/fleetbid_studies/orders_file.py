"""Orders as they were submitted, without their outcome."""

from collections.abc import Iterable

from fleetbid.time import format_utc
from fleetbid_studies.results import Submission


def write_orders_file(submissions: Iterable[Submission]) -> str:
    """`mw` is positive into the grid, so purchases and downward reserve are negative."""
    lines = ["submitted_utc,market,start_utc,end_utc,mw,price"]
    for submission in submissions:
        order, period = submission.order, submission.order.product.period
        cells = (format_utc(submission.at), order.product.market, format_utc(period.start), format_utc(period.end))
        lines.append(f"{','.join(cells)},{order.signed_mw:f},{order.price:f}")
    return "\n".join(lines) + "\n"
