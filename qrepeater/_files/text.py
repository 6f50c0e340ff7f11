"""The one place that opens users' files and turns their bytes into text."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from qrepeater._base.writing import FilePath, file_name

MEGABYTE = 1_000_000

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAVE_AS_CSV = "; save it as CSV"
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet (.xlsx, .ods) or a zip archive" + _SAVE_AS_CSV,
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)" + _SAVE_AS_CSV,
    b"\x93NUMPY": "a NumPy array" + _SAVE_AS_CSV,
    b"\x89HDF": "an HDF5 file" + _SAVE_AS_CSV,
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text; save it as plain text",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_MICRO_UNIT = re.compile(r"[\d\s(\[/_][µμ](?:s|sec|m)\b")
_CONTROL_BYTES = frozenset(range(32)) - frozenset(b"\t\n\r\f\x1a\x1b")


@contextmanager
def open_binary(path: FilePath, *, limit: int) -> Iterator[BinaryIO]:
    """A seekable file of at most `limit` bytes. Whatever stops that is a ValueError."""
    name = file_name(path)
    place = Path(os.path.expanduser(name))
    if os.path.isdir(place):
        raise ValueError(f"{name!r} is a folder; give the name of a file")
    try:
        file = place.open("rb")
    except FileNotFoundError:
        raise ValueError(f"there is no file {name}") from None
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    with file:
        content: BinaryIO = file
        if not file.seekable():  # a pipe
            content = io.BytesIO()
            while content.tell() <= limit and (chunk := file.read(MEGABYTE)):
                content.write(chunk)
        size = content.seek(0, os.SEEK_END)
        if size > limit:
            raise ValueError(f"{name} is over the limit of {limit / MEGABYTE:,g} MB for this input")
        if size == 0:
            raise ValueError(f"{name} is empty")
        content.seek(0)
        yield content


@contextmanager
def open_text(path: FilePath, *, limit: int) -> Iterator[TextIO]:
    """A stream of the file's text, whatever its encoding, with every line ending in "\\n"."""
    name = file_name(path)
    with open_binary(path, limit=limit) as file:
        encoding = _encoding(file, name)
        file.seek(0)
        # A stray byte becomes U+FFFD: harmless in a remark, and refused in a number or a name.
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text


def read_text(path: FilePath, *, limit: int = MEGABYTE) -> str:
    """All the text of a small file."""
    with open_text(path, limit=limit) as text:
        return text.read()


def _encoding(file: BinaryIO, name: str) -> str:
    start = file.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise ValueError(f"{name} is not plain text: it is {kind}")
    # In UTF-16, every other byte of ASCII text is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _CONTROL_BYTES.intersection(start):
        raise ValueError(f"{name} is not plain text: it holds binary data")
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := file.read(MEGABYTE):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            return _code_page(chunk)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """The likeliest Windows code page. All of them agree on digits, separators and ASCII names."""
    foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    # A line in a code page is hardly ever valid UTF-8 too, so such lines outweigh strays.
    lines = foreign[:20_000].decode("utf-8", "replace").split("\n")
    if 2 * sum("\ufffd" in line for line in lines) <= len(lines):
        return "utf-8"
    # One letter is too little for statistics, but few readings of it make a unit.
    for code_page in (*_CODE_PAGES, "cp850"):
        if _MICRO_UNIT.search(foreign[:20_000].decode(code_page, "replace")):
            return code_page

    from charset_normalizer import from_bytes

    matches = from_bytes(foreign[:20_000], cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A lone é fits many code pages, and statistics cannot choose among them.
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding
