"""Reads and writes the files that a user names."""

from collections.abc import Iterable
from pathlib import Path

from fleetbid.errors import InputError


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The named files, and those anywhere in the named folders. Hidden files and Office's locks are passed over."""
    found = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        inside = [
            file
            for file in sorted(path.rglob("*"))
            if file.is_file() and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
        ]
        if not inside:
            raise InputError(f"{path}: the folder holds no files")
        found += inside
    return list(dict.fromkeys(found))


def require_writable(path: Path) -> None:
    """Lets a long run fail before its work, not after it."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
