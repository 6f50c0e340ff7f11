import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PAPER_POLICIES as POLICIES

from qrepeater._files.tables import open_table
from qrepeater._files.text import read_text


def read_table(path, required):
    """Each row's cells by column name, under its line number."""
    with open_table(path, required=required, limit=10**6) as table:
        places = {column: table.position(column) for column in table.columns if column}
        return {line: {c: cells[k] for c, k in places.items()} for line, cells in table.rows()}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = '[hardware]\nt2 = "300 µs"\n'
    (tmp_path / "a").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04rest", "xlsx.*save it as CSV"),
        (bytes(range(256)), "binary data"),
        (bytes(100), "binary data"),
        (b"", "is empty"),
        (b"1" * 1001, "over the limit"),
    ],
    ids=["xlsx", "binary", "zeros", "empty", "large"],
)
def test_what_is_not_text_is_named(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path / "a", limit=1000)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(ValueError, match="no file .*absent"):
        read_text(tmp_path / "absent")
    with pytest.raises(ValueError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(TypeError, match="path"):
        read_text(0)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_policy_table_keeps_its_empty_cells_and_line_numbers(tmp_path, separator):
    clean = POLICIES.read_text()
    messy = "My links\n\n" + clean.replace("links,time_swaps", " LINKS ,Time Swaps").replace(
        ",", separator
    )
    (tmp_path / "a").write_text(messy + separator * 4 + "\n", "utf-16")
    rows = read_table(tmp_path / "a", required=["links"])
    assert list(rows.values()) == list(csv.DictReader(io.StringIO(clean)))
    assert list(rows) == list(range(4, 4 + len(rows)))


@given(
    notes=st.lists(st.text('ab,;\t" 1').map(str.strip), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_whatever_csv_writes_is_read_back(tmp_path_factory, notes, separator, quoting):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=quoting)
        writer.writerows([("id", "note"), *enumerate(notes)])
    assert [row["note"] for row in read_table(path, required=["id"]).values()] == notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3\n", "line 4: the header has 2 columns but this row has 1"),
        ("a,b\n1,5,2\n", "line 2.*semicolons"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3.*quotation marks"),
        ("a,b,A\n1,2,3\n", "more than one column named 'a'"),
        ("1,2\na,b\n3,4\n", "line 1: there are numbers above the header"),
    ],
)
def test_a_broken_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "a", required=["a", "b"])


def test_a_line_that_lacks_a_required_column_is_no_header(tmp_path):
    (tmp_path / "a").write_text("a,c\n1,2\n")
    with open_table(tmp_path / "a", required=["a", "b"], limit=100) as table:
        assert table.columns == ()
