import csv
import json

import numpy as np
import pytest

from qrepeater._base.writing import atomic_write, write_csv, write_figure, write_json, write_text


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_replacing_keeps_permissions_and_links(tmp_path):
    real, link = tmp_path / "new" / "real", tmp_path / "link"
    write_text(real, "old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_text(link, "µs")
    assert real.read_text("utf-8") == "µs"
    assert real.stat().st_mode & 0o777 == 0o640


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        write_text(tmp_path, "text")


def test_json_is_strict_and_takes_numpy(tmp_path):
    path = tmp_path / "a.json"
    write_json(path, {"ages": np.arange(2), "n": np.int64(3)})
    with pytest.raises(ValueError, match="JSON"):
        write_json(path, {"x": np.array([np.nan])})
    assert json.loads(path.read_text()) == {"ages": [0, 1], "n": 3}


def test_csv_keeps_every_digit_and_disarms_formulas(tmp_path):
    path = tmp_path / "a.csv"
    write_csv(path, ["=a", "b"], [[np.float64(1 / 3), -2], {"b": " @SUM(A1)"}, ["x\r=1", "1-2:0"]])
    with path.open(newline="") as file:
        header, numbers, named, text = csv.reader(file)
    assert header == ["'=a", "b"]
    assert [float(cell) for cell in numbers] == [1 / 3, -2]
    assert named == ["", "' @SUM(A1)"]
    assert text == ["x\n=1", "1-2:0"]


def test_a_figure_takes_its_format_from_the_name(tmp_path):
    from matplotlib.figure import Figure

    write_figure(tmp_path / "a.PNG", Figure(figsize=(1, 1)))
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
