"""`qrepeater prove`."""

import json
import shlex
import subprocess
import sys

import pytest
from support import EXAMPLES
from typer.testing import CliRunner

from qrepeater._cli import app


def prove(line):
    return CliRunner().invoke(app, ["prove", *shlex.split(line)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("", 0, "Proved: age addition, under pauli"),
        ("--noise t1_t2", 0, "under t1_t2"),
        (shlex.quote(str(EXAMPLES / "unequal.toml")), 0, "with_hardware"),
        ("relaxation", 1, "ages (1, 1)"),
        ("dephasing --rule max", 1, "The right formula: m1 + m2"),
        ("gaussian_dephasing --rule 'sqrt(m1^2 + m2²)'", 0, "Proved: the age rule"),
        ("depolarizing --formula 'F1·F2 + (1 − F1)*(1 − F2)/3'", 0, "Proved"),
        ("--noise dephasing:t2=1e8 --formula f1*f2", 1, "off by 1.0e-16"),
        ("dephasing --distill '1 - f1 - f2 + 2*f1*f2, f1*f2/(f1*f2 + (1-f1)*(1-f2))'", 0, "DEJMPS"),
        ("--noise relaxation:t1=1e4 --max-age 20 --max-error 1e-5", 0, "off by at most"),
        ("depolarizing --formula f1*f2", 1, 'passes the tests with parameter="werner"'),
        ("depolarizing --parameter werner --formula 'w^2*(1-gate_error)'", 0, "from 0 to 1"),
        (
            "depolarizing --parameter werner --formula 0.98*w1*w2 --gate-error 0.02",
            0,
            "gate_error 0.02",
        ),
        (
            "depolarizing --parameter werner --formula w1*w2 --gate-error 0.02",
            1,
            "the tests with perfect gates",
        ),
        ("dephasing --distill '1, f^2 + (1-f)^2' --protocol cnot", 0, "two equal links"),
        (
            "dephasing --distill '1, f' --protocol cnot --gate-error 0,0.1",
            1,
            "gate_error (0.0, 0.1)",
        ),
        ("gaussian_dephasing --rule 'sqrt(2*m^2)' --readout-error 0.01", 0, "all equal ages"),
        ("--formula f*f1", 2, "or in f for two equal links"),
        ("--rule m1+m2+gate_error", 2, "got 'gate_error'"),
        ("--gate-error 2", 2, "gate_error must be a number from 0 to 1"),
        ("--time-budget 1e-6", 3, "Undecided"),
        ("thermal", 2, "one of dephasing"),
        ("dephasing:t2=10", 2, "--noise dephasing:t2=10"),
        ("dephasing --swap-error 0.1", 2, "--swap-error needs one noise"),
        ("--rule sum --formula f1", 2, "one claim at a time"),
        ("--formula 'print(1)'", 2, "must be arithmetic in f1 and f2"),
        ("--formula 'f1.real'", 2, "got 'f1.real'"),
        ("--formula 'f1 f2'", 2, "* for every product"),
        ("--formula '0,5*f1'", 2, "decimal points"),
        ("--formula 'f1/(1 - f2)'", 2, "divides by zero, in your formula(1.0, 1.0)"),
        ("--formula '9**9**9'", 2, "overflows"),
        ("--distill f1", 2, "'probability, fidelity'"),
    ],
)
def test_verdicts_and_errors(line, status, text):
    done = prove(line)
    assert done.exit_code == status and text in done.output, done.output


def test_json_and_the_output_folder(tmp_path):
    done = prove(f"depolarizing --formula f1*f2 --json --out {shlex.quote(str(tmp_path))}")
    data = json.loads(done.stdout)
    assert data == json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert (data["verdict"], data["ok"]) == ("refuted", False)
    assert data["right"] == "f1*f2 + (1 - f1)*(1 - f2)/3"


@pytest.mark.slow
def test_only_prove_loads_sympy():
    code = (
        "import sys, qrepeater as qr, qrepeater._cli\n"
        "qr.verify(distill=lambda f, g: (f, g))\n"
        "print('sympy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
