"""Runs every example of the manual: Python blocks, and the `qrepeater` lines of shell blocks.

A text block right after an example is its output, and each of its lines must appear there.
"""

import re
import shlex
import shutil

import pytest
from support import ROOT
from typer.testing import CliRunner

from qrepeater._cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)


def shell(text):
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if line.startswith("make run"):
            program, arguments = "qrepeater", ["run"]
        if program == "qrepeater":
            done = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert done.exit_code == int("# exits with 1" in line), (line, done.output)
            print(done.stdout)


def steady(line):
    """Without the errors at the level of rounding, which differ between machines."""
    return re.sub(r"[\d.]+e-1[3-9]", "", line).rstrip()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch, capsys, in_this_process):
    text, names = page.read_text(encoding="utf-8"), {}
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code, shown in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            shell(code)
        printed = set(map(steady, capsys.readouterr().out.splitlines()))
        assert set(map(steady, shown.splitlines())) - {"", "..."} <= printed
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
