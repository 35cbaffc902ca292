"""Each forecast as it was issued."""

from datetime import date

from sqlalchemy import Index
from sqlmodel import Field, SQLModel

from fleetbid.forecasts import Forecast
from fleetbid.runtime.columns import Document


class ForecastRow(SQLModel, table=True):
    __tablename__ = "forecasting_forecasts"
    __table_args__ = (Index(None, "day", "pool_id"),)

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    day: date
    forecast: Forecast = Field(sa_type=Document(Forecast))
