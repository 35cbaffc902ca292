"""Loads the market files that a user names."""

from collections.abc import Iterable
from pathlib import Path

from fleetbid.runtime.files import files_in, read_file
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.series_file import read_series_file


def load_dataset(paths: Iterable[Path]) -> Dataset:
    return merge(reading for file in files_in(paths) for reading in read_series_file(read_file(file), str(file)))
