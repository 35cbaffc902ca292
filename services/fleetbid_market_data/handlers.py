"""Market data hears no event: series are too big for events, and the other services read them in place."""

from fleetbid.runtime.service import Service

service = Service("market_data")
