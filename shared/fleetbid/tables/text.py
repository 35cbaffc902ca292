"""Turns bytes into text, and column names into one spelling."""

import codecs
import contextlib
import re
import unicodedata

from fleetbid.errors import InputError
from fleetbid.tables.options import is_encoding

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook or one with a password",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"7z\xbc\xaf": "a 7z archive",
    b"PAR1": "a Parquet file",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
# Bytes that are not UTF-8 are decoded to these surrogates first.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_WESTERN = re.compile("(?=[^\0-\x7f]{3}).{0,2}[\udc80-\udcff]")
_SPELLED = str.maketrans({"€": " eur ", "ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "∅": "mean", "ø": "mean"})


class OtherFormatError(InputError):
    """The file is of a kind that holds no table."""


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """What is not Unicode is taken for Windows' Western code page, unless its letters speak against that."""
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise OtherFormatError(f"{source}: this is {kind}; save the data as CSV or XLSX")
    if wide := _wide_encoding(content):
        return _decode_as(content, source, wide)
    if b"\0" in content[:1000]:
        raise OtherFormatError(f"{source}: this is neither text nor an XLSX workbook")
    content = content.removeprefix(codecs.BOM_UTF8)
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode()
    declared = match[1].decode() if (match := _DECLARED.match(content)) else "utf-8"
    if named := (declared if declared.lower() != "utf-8" and is_encoding(declared) else encoding):
        return _decode_as(content, source, named)
    text = content.decode(errors="surrogateescape")
    if strange := _NOT_WESTERN.search(text):
        row = text.count("\n", 0, strange.start()) + 1
        raise InputError(
            f"{source} row {row}: the text is neither UTF-8 nor Western European; "
            "save it as UTF-8, or name its code page like --read-as cp1251"
        )
    return text.translate(_WESTERN)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for encoding, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if content[high:16:2] == bytes(8) and all(content[low:16:2]):
            return encoding
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source} row {row}: the text is not valid {encoding}; save it again as UTF-8") from error


def key_of(label: str) -> str:
    """`Preis [€/MWh]` is `preis_eur_mwh`, and `Volume (+)` is `volume_plus`."""
    with contextlib.suppress(UnicodeError):
        # Excel opens UTF-8 as Western text, and saves what it then shows.
        label = label.encode("cp1252").decode()
    label = unicodedata.normalize("NFKC", label).lower().translate(_SPELLED)
    label = re.sub(r"\([-\u2212\u2013]\)", " minus ", label.replace("(+)", " plus "))
    return "_".join(re.findall(r"[^\W_]+", label))
