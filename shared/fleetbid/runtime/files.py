"""Reads the files that a user names."""

from itertools import islice
from pathlib import Path

from fleetbid.errors import InputError
from fleetbid.tables.archives import is_hidden
from fleetbid.tables.limits import MOST_FILE_BYTES, require_size

_BLOCK_BYTES = 1_000_000


def read_file(path: Path) -> bytes:
    try:
        require_size(str(path), path.stat().st_size, MOST_FILE_BYTES, "for a file")
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            blocks = list(islice(iter(lambda: stream.read(_BLOCK_BYTES), b""), MOST_FILE_BYTES // _BLOCK_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    require_size(str(path), sum(map(len, blocks)), MOST_FILE_BYTES, "for a file")
    return b"".join(blocks)


def read_text(path: Path) -> str:
    """For TOML files, which are UTF-8. Some editors put a byte order mark first."""
    return read_file(path).decode("utf-8-sig", "replace")


def files_in(path: Path) -> list[Path]:
    """The file, or those anywhere in the folder by name. Hidden files and Office's locks are passed over."""
    if not path.is_dir():
        return [path]
    inside = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file() and not any(map(is_hidden, file.relative_to(path).parts))
    ]
    if not inside:
        raise InputError(f"{path}: the folder holds no files")
    return inside
