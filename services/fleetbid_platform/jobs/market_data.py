"""The platform's stored series, in the form in which a study reads files."""

from fleetbid.errors import InputError
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_history
from fleetbid.series.history import RevisedSeries
from fleetbid.time import Period
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.store import stored_spans


def stored_readings(runtime: Runtime, traded: Period) -> list[Reading]:
    """Every revision, so that each gate sees what was known then. The frequency is large, and trains no model."""
    readings = []
    with runtime.database.reading() as session:
        for name, span in stored_spans(session).items():
            history = stored_history(session, name, traded if name == "frequency_hz" else span)
            if len(series := RevisedSeries.of(history)):
                readings.append(Reading.counted(series, "the stored market data"))
    return readings


def stored_dataset(runtime: Runtime, traded: Period) -> Dataset:
    if not (readings := stored_readings(runtime, traded)):
        raise InputError("no market data is stored; send files to /v1/series, or use fleetbid import")
    return Dataset(tuple(readings), {reading.series.name: reading.series for reading in readings})
