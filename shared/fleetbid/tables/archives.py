"""Takes files out of gzip and zip archives, in memory and within the limits."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from fleetbid.errors import InputError
from fleetbid.tables import limits

_BLOCK_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_hidden(name: str) -> bool:
    """Hidden files, Office's locks and what macOS and Windows leave in folders."""
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


@contextmanager
def refusing_damage(source: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source}: the {kind} is damaged or cut off ({error}); download or save it again") from error


def unpack(content: bytes, source: str) -> Iterator[tuple[bytes, str]]:
    """The file itself, or each file inside it with its name. A workbook counts as one file."""
    limits.require_size(source, len(content), limits.MOST_FILE_BYTES, "for a file")
    return _Unpacking(source).files(content, source, 0)


class _Unpacking:
    def __init__(self, source: str) -> None:
        self._source, self._bytes, self._members = source, 0, 0

    def _count(self, size: int, members: int = 0) -> None:
        self._bytes += size
        self._members += members
        limits.require_size(self._source, self._bytes, limits.MOST_UNPACKED_BYTES, "unpacked")
        limits.require_within(self._source, self._members, limits.MOST_ARCHIVE_MEMBERS, "files in an archive")

    def files(self, content: bytes, source: str, depth: int) -> Iterator[tuple[bytes, str]]:
        limits.require_within(source, depth, limits.MOST_ARCHIVE_DEPTH, "archives inside one another")
        if content.startswith(b"\x1f\x8b"):
            yield from self.files(self._gunzip(content, source), source, depth + 1)
        elif is_zip(content):
            yield from self._unzip(content, source, depth)
        else:
            yield content, source

    def _gunzip(self, content: bytes, source: str) -> bytes:
        """Measured before it is kept, so that a file past the limit takes no memory."""
        with refusing_damage(source, "gzip file"), gzip.open(io.BytesIO(content)) as stream:
            while block := stream.read(_BLOCK_BYTES):
                self._count(len(block))
            stream.seek(0)
            return stream.read()

    def _unzip(self, content: bytes, source: str, depth: int) -> Iterator[tuple[bytes, str]]:
        with refusing_damage(source, "zip file or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(content))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        self._count(sum(member.file_size for member in members), len(members))
        for member in members:
            if member.flag_bits & 1:
                raise InputError(f"{source}: the archive has a password; unpack it first")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{source}: the archive is packed in an unusual way; unpack it first")
        if {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"} & set(archive.namelist()):
            yield content, source
            return
        wanted = [one for one in members if one.file_size and not any(map(is_hidden, one.filename.split("/")))]
        if not wanted:
            raise InputError(f"{source}: the archive holds no files")
        for member in wanted:
            with refusing_damage(source, "zip file"):
                inside = read_member(archive, member)
            yield from self.files(inside, f"{source}/{member.filename}", depth + 1)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Never unpacks more than the member declares; its checksum then fails if it lied."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
