import doctest
import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from operator import attrgetter

import pytest
from support import ROOT

import qrepeater as qr
import qrepeater.gym

MODULES = [module.name for module in pkgutil.walk_packages(qr.__path__, "qrepeater.")]


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module, in_this_process):
    report, runner = [], doctest.DocTestRunner(verbose=False)
    for example in doctest.DocTestFinder().find(importlib.import_module(module)):
        runner.run(example, out=report.append)
    assert not runner.failures, "".join(report)


def test_the_docstring_examples_are_found():
    finder = doctest.DocTestFinder()
    found = [test for name in MODULES for test in finder.find(importlib.import_module(name))]
    assert sum(len(test.examples) for test in found) > 50


def test_the_reference_lists_every_public_name_once():
    pages = "".join(p.read_text(encoding="utf-8") for p in ROOT.glob("docs/reference/api/*.md"))
    listed = " ".join(re.findall(r"\{generated\} api\n([^`]*)", pages)).split()
    public = [*qr.__all__, *qrepeater.gym.__all__, *(f"testing.{n}" for n in qr.testing.__all__)]
    assert sorted(listed) == sorted(name for name in public if callable(attrgetter(name)(qr)))
    overview = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert all(f".{name}`" in overview for name in set(public) - set(listed))


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "-q", *map(str, arguments)], check=True)


@pytest.mark.slow
def test_the_wheel_and_a_git_url_install_one_package_that_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    junk = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests")
    shutil.copytree(ROOT, source, symlinks=True, ignore=junk)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
        subprocess.run([*git, *command], check=True)
    for link in ("physics", "rl"):  # the build must not need them
        (source / "qrepeater" / link).unlink()
    plain = ["--no-deps", "--no-build-isolation"]
    pip("wheel", *plain, "--wheel-dir", tmp_path, source)
    install = ["install", *plain, "--no-compile", "--target"]
    pip(*install, tmp_path / "wheel", next(tmp_path.glob("*.whl")))
    pip(*install, tmp_path / "git", f"git+{source.as_uri()}")

    def contents(folder):
        files = (p for p in (folder / "qrepeater").rglob("*.*") if p.suffix != ".pyc")
        return {path.relative_to(folder): path.read_bytes() for path in files}

    for folder in (tmp_path / "wheel", tmp_path / "git"):
        assert {p.name for p in folder.iterdir() if p.suffix != ".dist-info"} == {
            "bin",
            "qrepeater",
        }
    assert contents(tmp_path / "wheel") == contents(tmp_path / "git")
    assert len([path for path in contents(tmp_path / "git") if path.suffix == ".csv"]) == 2

    # Equal files need only one run. Compiled code is named by its source, so it can come along.
    for compiled in (ROOT / "rl").rglob("*.nbc"):
        copy = tmp_path / "wheel" / "qrepeater" / compiled.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}
    here = {"cwd": tmp_path, "env": environment, "text": True}
    home = subprocess.check_output(
        [sys.executable, "-c", "import qrepeater.rl; print(qrepeater.rl.__file__)"], **here
    )
    assert home.startswith(str(tmp_path / "wheel"))
    assert "9.41845" in subprocess.check_output(
        [tmp_path / "wheel" / "bin" / "qrepeater", "run"], **here
    )


def test_each_folder_is_small_and_says_what_lives_there():
    for top in ("qrepeater", "physics", "rl", "tests", "docs", "examples", "benchmarks"):
        for folder, _, names in os.walk(ROOT / top):
            if "__pycache__" not in folder:
                assert len(names) <= 15, folder
    packages = [
        module for module in map(importlib.import_module, MODULES) if "__path__" in vars(module)
    ]
    assert len(packages) > 20 and all(package.__doc__ for package in packages)
