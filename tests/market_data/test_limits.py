"""Input past a limit is refused before it is worked on."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from fleetbid.errors import InputError
from fleetbid.tables import limits
from tests.builders import fleetbid
from tests.market_data.documents import read

ROW = b"2025-06-02T00:00Z,2025-06-02T01:00Z,1\n"
FILE = b"start_utc,end_utc,load_mw\n" + ROW


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


def test_a_file_that_is_too_large_is_refused_by_its_size(tmp_path):
    with (tmp_path / "large").open("wb") as stream:
        stream.truncate(limits.MOST_FILE_BYTES + 1)
    outcome = fleetbid("convert", tmp_path / "large")
    assert (outcome.code, "past the limit of 200 MB" in outcome.err) == (2, True)


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_an_archive_that_unpacks_to_too_much_is_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="1 MB unpacked"):
        read(pack(FILE + ROW * 30_000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: FILE + b"\n" * limits.MOST_ROWS, "5,000,000 rows"),
        (lambda: zipped(gzip.compress(zipped(gzip.compress(FILE)))), "3 archives inside one another"),
        (lambda: b"[" * 100_000, "32 levels of nesting"),
        (lambda: b"<a>" * 100_000, "32 levels of nesting"),
        (lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities, which are never expanded"),
    ],
)
def test_too_many_rows_too_deep_a_nesting_and_entities_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content())


def test_a_workbook_with_one_far_off_cell_is_not_laid_out_in_memory():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["SA1000000"] = "start_utc", 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="40,000,000 cells"):
        read(buffer.getvalue())


def test_one_damaged_file_in_an_archive_refuses_all_and_a_foreign_one_is_named():
    with pytest.raises(InputError, match=r"f/1\.csv row 2: load_mw is 'x'"):
        read(zipped(FILE, FILE.replace(b",1\n", b",x\n")))
    assert "f/1.csv: this is a PDF" in read(zipped(FILE, b"%PDF-1.7")).warnings[0]
