"""Runs every example of the manual: Python blocks, and the `qrepeater` lines of `sh` blocks.

A text block right after an example is its output, and each of its lines must appear there. A
`console` block only quotes a command, and is not run. With UPDATE_FIGURES=1, as in `make figures`,
each figure that a page both draws and shows is copied to docs/figures.
"""

import os
import re
import shlex
import shutil

import pytest
from support import ROOT
from typer.testing import CliRunner

from qrepeater._cli import app

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
CODE_OR_MATHEMATICS = re.compile(r"^```.*?^```|\$\$.*?\$\$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def links(page):
    """The file and the anchor of each link and image that stays in the repository."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", CODE_OR_MATHEMATICS.sub("", read(page)))
    return [((page.parent / to).resolve() if to else page, anchor) for to, anchor in found]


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
@each([page for page in PAGES if EXAMPLE.search(read(page))])
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys, in_this_process):
    names = {}
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code, shown in EXAMPLE.findall(read(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            shell(code)
        printed = capsys.readouterr().out
        missing = set(map(steady, shown.splitlines())) - set(map(steady, printed.splitlines()))
        assert missing <= {"", "..."}, f"{code}\nprinted\n{printed}"
    if os.environ.get("UPDATE_FIGURES"):
        figures = {target for target, _ in links(page)}
        for drawn in [*tmp_path.glob("*/**/*.png"), *tmp_path.glob("*.png")]:  # savefig wins
            if DOCS / "figures" / drawn.name in figures:
                shutil.copy(drawn, DOCS / "figures")


@each(sorted(DOCS.glob("guides/*.md")))
def test_each_example_of_a_guide_shows_its_output_or_draws_a_figure(page):
    for _, code, shown in EXAMPLE.findall(read(page)):
        assert shown.replace("...", "").strip() or ".savefig(" in code, code


@each(PAGES)
def test_links_and_images_exist(page):
    for target, anchor in links(page):
        assert target.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
