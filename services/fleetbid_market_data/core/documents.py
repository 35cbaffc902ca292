"""Parses JSON and XML within the limits."""

import io
import json
import math
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from fleetbid.errors import InputError
from fleetbid.tables import limits
from fleetbid.tables.numbers import MISSING, parse_number
from fleetbid.tables.table import shown
from fleetbid.time import Floats

_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def parse_json(text: str, source: str) -> Any:
    limits.require_size(source, len(text), limits.MOST_DOCUMENT_BYTES, "for JSON")
    marks = np.frombuffer(_JSON_STRING.sub("", text).encode(), np.uint8)
    brackets = marks[np.isin(marks, list(b"[]{}"))]
    limits.require_within(source, len(brackets) // 2, limits.MOST_ROWS, "lists and objects")
    limits.require_within(source, int((marks == ord(",")).sum()), 2 * limits.MOST_ROWS, "values")
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0)
    limits.require_within(source, int(depth), limits.MOST_DOCUMENT_DEPTH, "levels of nesting")
    try:
        return json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{source} row {error.lineno}: the JSON is damaged or cut off ({error.msg})") from error


def parse_xml(text: str, source: str) -> Element:
    """Without namespaces, whose versions vary."""
    limits.require_size(source, len(text), limits.MOST_DOCUMENT_BYTES, "for XML")
    limits.require_within(source, text.count("<") - text.count("</"), limits.MOST_ROWS, "elements")
    depth, root = 0, Element("")
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            limits.require_within(source, depth, limits.MOST_DOCUMENT_DEPTH, "levels of nesting")
            if event == "end":
                element.tag, root = element.tag.rpartition("}")[2], element
    except DefusedXmlException as error:
        raise InputError(f"{source}: the XML declares a DTD or entities, which are never expanded") from error
    except ParseError as error:
        raise InputError(f"{source} row {error.position[0]}: the XML is damaged or cut off ({error.msg})") from error
    return root


def numbers_in(items: Any, source: str, name: str) -> Floats:
    """NaN where a value is missing."""
    if not isinstance(items, list):
        raise InputError(f"{source}: {name} must be a list")
    values = np.empty(len(items))
    for index, item in enumerate(items):
        if item is None or (isinstance(item, str) and item.strip().lower() in MISSING):
            values[index] = np.nan
            continue
        value = parse_number(item.strip(), ".") if isinstance(item, str) and "," not in item else item
        if not isinstance(value, float) or not math.isfinite(value):
            raise InputError(f"{source} value {index + 1}: {name} is {shown(item)}; it must be a number")
        values[index] = value
    return values
