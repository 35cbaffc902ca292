"""All stored market data, whenever it becomes known. For paper adapters and final prices, never for a decision."""

from sqlmodel import Session

from fleetbid.runtime.database import Database
from fleetbid.runtime.stored_series import stored_view
from fleetbid.series.history import MarketView
from fleetbid.time import END_OF_TIME


def hindsight(source: Session | Database) -> MarketView:
    return stored_view(source, END_OF_TIME)
