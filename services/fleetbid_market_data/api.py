"""Routes for the stored series."""

from fastapi import APIRouter
from pydantic import BaseModel

from fleetbid.runtime.web import Reading
from fleetbid.time import Period
from fleetbid_market_data.store import stored_spans

router = APIRouter(tags=["market data"])


class SeriesView(BaseModel):
    name: str
    span: Period


@router.get("/series")
def list_series(session: Reading) -> list[SeriesView]:
    """The stored series, each from its first value to its last."""
    return [SeriesView(name=name, span=span) for name, span in stored_spans(session).items()]
