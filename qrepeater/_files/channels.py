"""Reading a measured channel: a 4 x 4 matrix as text, or arrays saved by NumPy."""

import io
import math
import os
import re
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrepeater._base import checks as check
from qrepeater._base.writing import FilePath, file_name
from qrepeater.physics.noise.forms import ALL_FORMS
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import channel
from qrepeater.physics.noise.spec import NOISE_NAMES, parse_noise

from .cells import NumberReader
from .matrices import is_complex, matrix_rows, read_complex
from .text import MEGABYTE, open_binary

MAX_BYTES = MEGABYTE
MAX_OPERATORS = 1000

_PAULIS = ["I", "X", "Y", "Z"]
_INDICES = ["0", "1", "2", "3"]
_NPY, _ZIP = b"\x93NUMPY", b"PK"
_DAMAGE = (
    *(ValueError, TypeError, SyntaxError, EOFError, OSError, RuntimeError),
    *(tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)


def load_noise(path: FilePath, *, form: str | None = None, tolerance: float | None = None) -> Noise:
    """The channel in a file: what one memory qubit undergoes in one time step.

    A text file holds a 4 x 4 matrix, real or complex, as a table or as Python prints it. Unless
    `form` names another, it is the Pauli transfer matrix R[i, j] = Tr(P_i N(P_j)) / 2, in the order
    I, X, Y, Z unless its rows and columns are labelled. A .npy file holds Kraus operators in an
    array of shape (k, 2, 2), or a 4 x 4 matrix of a given `form`; a .npz file holds either, or one
    2 x 2 array for each operator. The limits are 1 MB and 1,000 operators.

    Args:
        path: The file.
        form: The layout of a 4 x 4 matrix, as in `channel`.
        tolerance: The largest miss of a condition that is repaired, as in `channel`.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "channel.csv")
        ...     _ = path.write_text("1,0,0,0\\n0,0.8,0,0\\n0,0,0.8,0\\n0,0,0,1\\n")
        ...     noise = load_noise(path)
        >>> round(noise.fidelity(1), 4)
        0.82
    """
    name = file_name(path)
    options: dict[str, Any] = {}
    if tolerance is not None:
        options["tolerance"] = check.positive("tolerance", tolerance, zero=True)
    is_numpy = Path(name).suffix.lower() in (".npy", ".npz")
    if form is None:
        form = "kraus" if is_numpy else "ptm"
    if check.one_of("form", form, ALL_FORMS) == "kraus" and not is_numpy:
        raise ValueError(f"{name}: form 'kraus' needs a .npy or .npz file")
    data = _read_arrays(name, form) if is_numpy else _read_matrix(name, form)
    try:
        return channel(data, form=form, **options)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def resolve_noise(
    text: FilePath,
    *,
    form: str | None = None,
    tolerance: float | None = None,
    folder: FilePath | None = None,
) -> Noise:
    """Noise from a model such as "dephasing:t2=10", or from a file, looked for in `folder`."""
    if not isinstance(text, str | os.PathLike):
        raise TypeError(f"noise must be a model such as 'dephasing:t2=10' or a file, got {text!r}")
    path = Path(folder or "", os.path.expanduser(text))
    if isinstance(text, str) and not _names_a_file(text, path):
        noise = parse_noise(text)
        for setting, value in {"tolerance": tolerance, "form": form}.items():
            if value is not None:
                raise ValueError(f"{setting} applies to noise read from a file, not to {text!r}")
        return noise
    return load_noise(path, form=form, tolerance=tolerance)


def _names_a_file(text: str, path: Path) -> bool:
    if not text.strip() or text.partition(":")[0].strip() in NOISE_NAMES:
        return False
    return os.path.exists(path) or bool(re.search(r"^[^=]*[/\\][^=]*$|\.[A-Za-z]+$", text))


def _read_matrix(name: str, form: str) -> NDArray[np.complex128]:
    columns: list[str] = []
    labels: list[str] = []
    rows: list[NDArray[np.complex128]] = []
    what = "a Pauli transfer matrix" if form == "ptm" else f"a channel of form {form!r}"
    separator, lines = matrix_rows(name, limit=MAX_BYTES)
    numbers = NumberReader(name, separator)
    for line, cells in lines:
        if not rows and cells[-4:] == _INDICES:  # as pandas numbers rows and columns
            continue
        if not rows and sum(map(is_complex, cells)) < 3:  # a title or the header
            columns = _column_labels(name, line, cells) or columns
            continue
        if len(cells) == 5 and cells[-1].upper() in _PAULIS:
            cells = [cells[-1], *cells[:-1]]
        if len(cells) == 5 and not is_complex(cells[0]):
            label, *cells = cells
            labels += [label.upper()] if label else []
        if len(cells) == 5 and [row[0] for _, row in lines[-4:]] == _INDICES:
            cells = cells[1:]
        if len(cells) != 4 or len(rows) == 4:
            found = "a fifth row" if len(rows) == 4 else f"{len(cells)} cells in this row"
            raise ValueError(
                f"{name}, line {line}: {what} has 4 rows of 4 numbers, "
                f"optionally labelled I, X, Y, Z; got {found}"
            )
        rows.append(read_complex(numbers, cells, line))
    numbers.finish()
    if len(rows) != 4:
        raise ValueError(f"{name}: {what} has 4 rows of 4 numbers, found {len(rows)} such rows")
    if (labels or columns) and form.endswith(("super", "choi")):
        raise ValueError(f"{name} is labelled I, X, Y, Z, which {what} is not; check the form")
    if labels and sorted(labels) != _PAULIS:
        raise ValueError(f"{name}: the rows' labels must be I, X, Y and Z, got {labels}")
    if not (labels and columns) and (labels or columns or _PAULIS) != _PAULIS:
        raise ValueError(
            f"{name}: the labels are in the order {', '.join(labels or columns)}; "
            "label both rows and columns, or use the order I, X, Y, Z"
        )
    return np.array(rows)[np.ix_(np.argsort(labels or _PAULIS), np.argsort(columns or _PAULIS))]


def _column_labels(name: str, line: int, cells: list[str]) -> list[str]:
    labels = [cell.upper() for cell in cells if cell.upper() in _PAULIS]
    if len(labels) < 3:
        return []
    if sorted(labels[-4:]) != _PAULIS:
        raise ValueError(f"{name}, line {line}: the labels must be I, X, Y and Z, got {cells}")
    return labels[-4:]


def _read_arrays(name: str, form: str) -> NDArray[np.complex128]:
    with open_binary(name, limit=MAX_BYTES) as file:
        content = file.read()
    if not content.startswith((_NPY, _ZIP)):
        raise ValueError(f"{name} was not written by numpy.save or numpy.savez")
    members = _unzip(name, content) if content.startswith(_ZIP) else {name: content}
    arrays = [_operators(label, member, form) for label, member in members.items()]
    if len(arrays) > 1 and any(array.ndim == 3 for array in arrays):
        raise ValueError(f"{name} holds several sets of Kraus operators; save only one")
    if not arrays:
        raise ValueError(f"{name} holds no arrays")
    if form != "kraus" and len(arrays) > 1:
        raise ValueError(f"{name} holds {len(arrays)} matrices; save only one")
    return np.array(arrays, dtype=np.complex128).reshape((-1, 2, 2) if form == "kraus" else (4, 4))


def _unzip(name: str, content: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            fits = len(entries) <= MAX_OPERATORS and sum(e.file_size for e in entries) <= MAX_BYTES
            usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if any(entry.compress_type not in usual for entry in entries):
                raise ValueError("NumPy does not use this compression")
            if fits:
                return {
                    f"{name} ({entry.filename})": archive.open(entry).read(MAX_BYTES)
                    for entry in entries
                }
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from None
    raise ValueError(f"{name} unpacks to over the limit of 1 MB or {MAX_OPERATORS:,} operators")


def _operators(name: str, content: bytes, form: str) -> NDArray[Any]:
    """One stored array, whose header is checked before any memory is taken for it."""
    stream = io.BytesIO(content)
    npy = np.lib.format
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or not a NumPy array: {error}") from None
    if dtype.kind not in "iufc":
        raise ValueError(
            f"{name} must hold numbers, got {dtype}; pickled objects are never loaded, "
            "so save a Qobj as its .full()"
        )
    if form != "kraus":
        if shape != (4, 4):
            raise ValueError(f"{name} must hold a 4×4 array for form {form!r}, got shape {shape}")
    elif shape[-2:] != (2, 2) or len(shape) > 3 or not 4 <= math.prod(shape) <= 4 * MAX_OPERATORS:
        hint = "; name its form or, if it is a Pauli transfer matrix, save it as CSV"
        raise ValueError(
            f"{name} must hold Kraus operators of shape (2, 2) or (k, 2, 2), with k from 1 to "
            f"{MAX_OPERATORS:,}, got shape {shape}{hint if shape == (4, 4) else ''}"
        )
    try:
        return npy.read_array(io.BytesIO(content), allow_pickle=False)
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from None
