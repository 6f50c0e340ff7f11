import io
import math

import numpy as np
import pytest
import qutip
from support import EXAMPLES

from qrepeater import channel, load_noise
from qrepeater._files.channels import resolve_noise

# Amplitude damping by 0.36, whose Kraus operators and transfer matrix are exact in decimals.
KRAUS = np.array([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
MATRIX = "1,0,0,0\n0,0.8,0,0\n0,0,0.8,0\n0.36,0,0,0.64\n"
LABELLED = ",I,X,Y,Z\nI,1,0,0,0\nX,0,0.8,0,0\nY,0,0,0.8,0\nZ,0.36,0,0,0.64\n"


def assert_is_the_damping(noise):
    for age in (1, 3):
        decayed = 1 - 0.64**age
        assert noise.fidelity(age) == pytest.approx(1 - decayed + decayed**2 / 2, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        LABELLED,
        LABELLED[1:].lower(),
        "I,X,Y,Z\n" + MATRIX,
        "\n".join(line.replace(",", ",,", 1) for line in LABELLED.splitlines()),
        "```\n" + LABELLED.replace("0.8", "0.8+0j") + "```",
        "\n".join(",".join(line.split(",")[::-1]) for line in LABELLED.splitlines()),
        MATRIX.replace(",", "   "),
        "Tomography, run 3\n\n" + LABELLED.replace(",", ";").replace(".", ","),
        "out\\in,Z,I,X,Y\nX,0,0,0.8,0\nI,0,1,0,0\nY,0,0,0,0.8\nZ,0.64,0.36,0,0\n",
    ],
)
def test_a_transfer_matrix_in_every_form(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-16")
    assert_is_the_damping(load_noise(tmp_path / "a.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX[8:], "found 3 such rows"),
        (MATRIX + MATRIX, "line 5.*a fifth row"),
        (MATRIX.replace("0.36", "nan"), "line 4: each entry must be a number"),
        (MATRIX.replace(".", ","), "line 2.*5 cells"),
        (LABELLED.replace("\nY", "\nX"), "labels must be"),
        ("I,Z,X,Y\n" + MATRIX, "label both rows and columns"),
        ("1,0,0,0.36\n0,0.8,0,0\n0,0,0.8,0\n0,0,0,0.64\n", "a.csv: .*trace"),
    ],
)
def test_a_bad_matrix_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_noise(tmp_path / "a.csv")


def test_tolerance_admits_a_rounded_channel(tmp_path):
    (tmp_path / "a.csv").write_text(MATRIX.replace("0.8", "0.804"))
    with pytest.raises(ValueError, match="positive"):
        load_noise(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="moved by 0.0048"):
        noise = resolve_noise("a.csv", tolerance=0.01, folder=tmp_path)
    assert noise.fidelity(1) == pytest.approx(0.7048, abs=0.01)


def test_kraus_operators_in_every_form(tmp_path):
    np.save(tmp_path / "stack.npy", np.asfortranarray(1j * KRAUS))
    np.savez(tmp_path / "each.npz", *KRAUS)
    np.savez_compressed(tmp_path / "one.npz", kraus=KRAUS)
    for name in ("stack.npy", "each.npz", "one.npz"):
        assert_is_the_damping(load_noise(tmp_path / name))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ([np.array([{}, {}])], "never loaded"),
        ([np.eye(4)], "save it as CSV"),
        ([KRAUS, KRAUS], "several sets"),
        ([np.zeros((100_000, 2, 2))], "over the limit"),
        ([], "no arrays"),
    ],
)
def test_other_arrays_are_refused(tmp_path, arrays, message):
    np.savez_compressed(tmp_path / "a.npz", *arrays)
    with pytest.raises(ValueError, match=message):
        load_noise(tmp_path / "a.npz")


def test_a_huge_declared_shape_is_refused_from_the_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 2, 2)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="k from 1 to 1,000"):
        load_noise(tmp_path / "a.npy")


@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
def test_a_file_cut_anywhere_is_refused(tmp_path, save):
    whole = io.BytesIO()
    save(whole, KRAUS)
    for size in range(0, whole.tell(), 7):
        (tmp_path / "a.npz").write_bytes(whole.getvalue()[:size])
        with pytest.raises(ValueError, match="a.npz"):
            load_noise(tmp_path / "a.npz")


def test_a_model_or_a_file_is_told_apart():
    assert resolve_noise("dephasing:t2=2.5").fidelity(1) == pytest.approx((1 + math.exp(-0.8)) / 2)
    twirled = resolve_noise(str(EXAMPLES / "measured_channel.csv")).twirled()
    expected = (1 + 2 * math.exp(-2 / 20) + math.exp(-2 / 50)) / 4
    assert twirled.fidelity(1) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="no file absent.csv"):
        resolve_noise("absent.csv")
    with pytest.raises(ValueError, match="dephasing"):
        resolve_noise("dephsing:t2=2.5")
    with pytest.raises(ValueError, match="tolerance"):
        resolve_noise("dephasing:t2=10", tolerance=0.1)


TURNED = channel([np.array([[0.6, 0.8j], [0.8j, 0.6]]) @ k @ np.diag([1, 1j]) for k in KRAUS])


def saved(matrix, **options):
    text = io.StringIO()
    np.savetxt(text, matrix, **options)
    return text.getvalue()


def joined(matrix, cell, separator):
    return "\n".join(separator.join(cell(x) for x in row) for row in matrix.tolist())


@pytest.mark.parametrize(
    "write",
    [
        str,
        repr,
        saved,
        lambda m: saved(m, delimiter=",", header="run [1, 2, 3]"),
        lambda m: f">>> print(R)\n{m.tolist()}",
        lambda m: str(qutip.Qobj(m)),
        lambda m: str(m / 3 * 3 + 1e-12),
        lambda m: joined(m, str, ","),
        lambda m: joined(m, lambda x: f"{x.real:.4f} {'+-'[x.imag < 0]} {abs(x.imag):.4f}i", "   "),
        lambda m: joined(m, lambda x: f"{x.real:.4f}{x.imag:+.4f}i".replace(".", ","), ";"),
        lambda m: ",0,1,2,3\n" + "".join(f"{i},{joined(m[[i]], str, ',')}\n" for i in range(4)),
    ],
)
def test_a_matrix_as_programs_print_and_save_it(tmp_path, write):
    ptm = TURNED.to_qutip("ptm")
    for form, matrix in [(None, ptm), (None, ptm + 0j), ("chi", TURNED.to_qutip("chi").full())]:
        (tmp_path / "a.txt").write_text(write(matrix))
        found = resolve_noise("a.txt", form=form, folder=tmp_path)
        assert found.to_qutip("ptm") == pytest.approx(ptm, abs=1e-7)


def test_a_saved_array_needs_its_form(tmp_path):
    np.save(tmp_path / "a.npy", TURNED.to_qutip("choi").full())
    found = load_noise(tmp_path / "a.npy", form="choi")
    assert found.to_qutip("ptm") == pytest.approx(TURNED.to_qutip("ptm"))
    with pytest.raises(ValueError, match="name its form"):
        load_noise(tmp_path / "a.npy")
    (tmp_path / "a.csv").write_text(LABELLED)
    with pytest.raises(ValueError, match="is labelled I, X, Y, Z"):
        load_noise(tmp_path / "a.csv", form="choi")
    with pytest.raises(ValueError, match="form applies to noise read from a file"):
        resolve_noise("dephasing:t2=10", form="choi")


@pytest.mark.parametrize("between", ["; ", ";\n "])
def test_a_matrix_as_matlab_writes_it(tmp_path, between):
    rows = between.join(["1 0 0 0", "0 0.9 0 0", "0 0 0.9 0", "0.1 0 0 0.9"])
    (tmp_path / "r.txt").write_text(f"R = [{rows}];\n")
    assert load_noise(tmp_path / "r.txt").to_qutip("ptm")[3] == pytest.approx([0.1, 0, 0, 0.9])
