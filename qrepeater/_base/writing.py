"""Writing files whole or not at all: an interrupted write leaves the old file as it was."""

import csv
import io
import json
import numbers
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@")


def file_name(path: FilePath) -> str:
    """The path as messages show it."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got a {type(path).__name__}")
    return os.fspath(path)


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` once the block ends without an error.

    Missing folders are created. A file that is replaced keeps its permissions, and a symbolic
    link keeps pointing to it.
    """
    given = Path(path).expanduser()
    if given.is_dir():
        raise ValueError(f"{given} is a folder; give the name of a file to write")
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    try:
        with file:
            yield file
            if not file.closed:
                file.flush()
                os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """Write text as UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def json_text(value: object, *, ascii: bool = False) -> str:
    """Strict JSON. NumPy values become plain ones; NaN and infinity are a ValueError."""
    return json.dumps(value, indent=2, allow_nan=False, ensure_ascii=ascii, default=_plain)


def write_json(path: FilePath, value: object) -> None:
    write_text(path, json_text(value) + "\n")


def write_csv(
    path: FilePath, columns: Sequence[str], rows: Iterable[Sequence[Any] | Mapping[str, Any]]
) -> None:
    """Write a UTF-8 table. A row lists its cells in order, or maps column names to them.

    Floats keep every digit and None is an empty cell. Text that a spreadsheet would run as a
    formula gets a leading apostrophe.
    """
    with atomic_write(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        for row in rows:
            cells = [row.get(name) for name in columns] if isinstance(row, Mapping) else row
            if len(cells) != len(columns):
                raise ValueError(f"a row must have {len(columns)} cells, got {len(cells)}")
            writer.writerow(map(_cell, cells))
        text.flush()
        os.fsync(file.fileno())


def write_archive(path: FilePath, members: Mapping[str, bytes]) -> None:
    """Write a ZIP file. Its members have a fixed date, so equal contents give equal files."""
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def write_figure(path: FilePath, figure: "Figure") -> None:
    """Write a figure in the format that the file's extension names (PNG if it has none)."""
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=150)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    # csv leaves a lone CR unquoted, and it would start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
