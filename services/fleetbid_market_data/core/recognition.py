"""Tells by its content what a market file is, and reads it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from fleetbid.errors import InputError
from fleetbid.tables import ReadOptions, Table, read_tables
from fleetbid.tables.archives import is_zip, unpack
from fleetbid.tables.reader import text_table
from fleetbid.tables.table import shown
from fleetbid.tables.text import OtherFormatError, decode
from fleetbid.time import Period, to_seconds
from fleetbid_market_data.core import meter_file, series_file
from fleetbid_market_data.core.documents import parse_json, parse_xml
from fleetbid_market_data.core.entsoe_xml import read_document
from fleetbid_market_data.core.json_replies import read_reply
from fleetbid_market_data.core.layouts import layout_of
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.periods import as_traded
from fleetbid_market_data.core.plausibility import require_plausible, require_published
from fleetbid_market_data.core.readings import NotOursError, NoValuesError, Reading

_WEB_PAGE = re.compile(r"\s*<(!doctype html|html|head|body)", re.IGNORECASE)


def read_together(
    files: Iterable[tuple[bytes, str]], options: ReadOptions, within: Period | None = None
) -> tuple[list[Reading], list[str]]:
    """Files and archives that came as one: those that hold nothing of ours are passed over with a warning.

    If all are of that kind, or any is damaged, nothing is read. What a publisher gives outside `within` is
    neither checked nor kept.
    """
    readings: list[Reading] = []
    refusals: list[NotOursError] = []
    for packed, name in files:
        for content, source in unpack(packed, name):
            try:
                readings += _read_file(content, source, options, within)
            except NotOursError as refusal:
                refusals.append(refusal)
    if not readings:
        more = f" ({len(refusals) - 1} more files hold no series either)" if len(refusals) > 1 else ""
        raise type(refusals[0])(f"{refusals[0]}{more}")
    return readings, [f"{refusal} (passed over)" for refusal in refusals]


def read_market_file(content: bytes, source: str, options: ReadOptions | None = None) -> Dataset:
    return merge(*read_together([(content, source)], options or ReadOptions()))


def _read_file(content: bytes, source: str, options: ReadOptions, within: Period | None) -> list[Reading]:
    try:
        if is_zip(content):
            tables = read_tables(content, source, options, _is_header)
            readings = [reading for table in tables for reading in _read_table(table, within)]
        else:
            readings = _read_text(decode(content, source, options.encoding), source, options, within)
    except OtherFormatError as error:
        raise NotOursError(str(error)) from error
    if not readings:
        raise NoValuesError(f"{source}: the file has no values for Germany; they may not have been published yet")
    for reading in readings:
        require_plausible(reading)
    return readings


def _read_text(text: str, source: str, options: ReadOptions, within: Period | None) -> list[Reading]:
    if _WEB_PAGE.match(text):
        raise NotOursError(f"{source}: this is a web page, perhaps one that reports an error, not a data file")
    if re.match(r"\s*<", text):
        return _published(read_document(parse_xml(text, source), source), within)
    if re.match(r"\s*(\{|\[\s*([\[{\]]|$))", text):
        return _published(read_reply(parse_json(text, source), source, options), within)
    return _read_table(text_table(text, source, options, _is_header), within)


def _is_header(header: Sequence[str]) -> bool:
    return layout_of(header) is not None or series_file.recognises(header) or meter_file.recognises(header)


def _is_meter_file(header: Sequence[str]) -> bool:
    if "start_utc" in header and any(map(series_file.series_of, header)):
        return False
    is_other = layout_of(header) is not None or "start_utc" in header
    return meter_file.recognises(header, surely=is_other)


def _read_table(table: Table, within: Period | None) -> list[Reading]:
    if not _is_header(table.header):
        raise NotOursError(
            f"{table.place(None)}: the header {shown(', '.join(table.header))} is none that fleetbid knows; "
            "a series file begins with start_utc,end_utc"
        )
    if len(table) and _is_meter_file(table.header):
        readings = meter_file.read(table)
    elif layout := layout_of(table.header):
        if not len(table):
            raise NoValuesError(f"{table.source}: this export of {layout.PUBLISHER} has a header but no rows")
        table.check_end_of_export()
        readings = _published(layout.read(table), within)
    elif not len(table):
        raise InputError(f"{table.source}: the file has no rows below a header")
    else:
        readings = series_file.read(table)
    return [replace(reading, notes=(*table.warnings, *reading.notes)) for reading in readings]


def _published(readings: Iterable[Reading], within: Period | None) -> list[Reading]:
    if within:
        start, end = to_seconds(within.start), to_seconds(within.end)
        readings = [one.select((one.series.ends > start) & (one.series.starts < end)) for one in readings]
    readings = [as_traded(reading) for reading in readings if len(reading.series)]
    for reading in readings:
        require_published(reading)
    return readings
