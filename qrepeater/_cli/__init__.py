"""The `qrepeater` command. Its modules import heavy libraries only once a command runs."""

import gc
import io
import sys
from typing import Annotated

import typer

from qrepeater._base.version import __version__

from .commands import (
    analyze,
    evaluate,
    fidelity,
    nest,
    network,
    prove,
    reproduce,
    requirements,
    run,
    solve,
    sweep,
    train,
    verify,
)
from .help_page import GroupedCommand
from .options import with_shared_options
from .plain_text import SPELL_OUT

app = typer.Typer(
    help="Check memory noise, find policies, and get waiting times and fidelities for quantum "
    "repeater chains. Exit status: 0 success, 1 a failed verification or a refutation, 2 bad "
    "input, 3 an undecided proof.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    verify.verify,
    prove.prove,
    fidelity.fidelity,
    train.train,
    solve.solve,
    evaluate.evaluate,
    analyze.analyze,
    nest.nest,
    network.network,
    requirements.requirements,
    sweep.sweep,
    reproduce.reproduce,
):
    app.command(cls=GroupedCommand)(with_shared_options(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qrepeater {__version__}")
        raise typer.Exit()


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    # Collecting among the many objects that imports make would take a fifth of a short run.
    gc.set_threshold(200_000)
    try:
        app(prog_name="qrepeater")
    finally:
        gc.freeze()
