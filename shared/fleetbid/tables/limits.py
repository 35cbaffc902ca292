"""How much one file may hold. A month of frequency by the second has 2.7 million rows in 80 MB."""

from fleetbid.errors import InputError

MOST_FILE_BYTES = 200_000_000
MOST_UNPACKED_BYTES = 400_000_000
"""All that comes out of one file's archives and workbooks together."""
MOST_DOCUMENT_BYTES = 100_000_000
"""Of JSON or XML, which take several times their size in memory."""
MOST_ROWS = 5_000_000
MOST_COLUMNS = 500
MOST_CELLS = 40_000_000
MOST_ARCHIVE_DEPTH = 3
MOST_ARCHIVE_MEMBERS = 5_000
MOST_DOCUMENT_DEPTH = 32


def require_within(source: str, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{source}: past the limit of {most:,} {what}")


def require_size(source: str, size: int, most: int, what: str) -> None:
    if size > most:
        raise InputError(f"{source}: past the limit of {most / 1e6:g} MB {what}; split it into smaller files")
