"""Loads the market files that a user names."""

from collections.abc import Iterable
from pathlib import Path

from fleetbid.runtime.files import files_in, read_file
from fleetbid.tables import ReadOptions
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.recognition import read_together


def load_dataset(paths: Iterable[Path], options: ReadOptions | None = None) -> Dataset:
    """Each path must yield a series. Inside a folder or an archive, files that hold none are passed over."""
    readings, warnings = [], []
    for path in dict.fromkeys(paths):
        files = ((read_file(file), str(file)) for file in files_in(path))
        found, passed_over = read_together(files, options or ReadOptions())
        readings += found
        warnings += passed_over
    return merge(readings, warnings)
