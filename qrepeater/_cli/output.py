"""A command's results: text or JSON on stdout, and files in the output folder."""

import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qrepeater as qr
from qrepeater._base.writing import json_text, write_csv, write_figure, write_json

from .session import ProgressDisplay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qrepeater._studies.rows import Figures, Row

_MOST_CSV_STATES = 100_000
_MOST_WARNINGS = 5
_SHARES = {"above_optimum": "above optimum", "above_bound": "above bound", "gain": "gain"}
_HEADINGS = {
    "waiting_time": "waiting time",
    "time_per_pair": "{units}/pair",
    "mean_age": "mean age",
    "fidelity": "fidelity",
    "below_floor": "% below {floor}",
    "pair_rate_above_floor": "pairs/{unit} at ≥ {aim}",
    "cost": "cost in {units}",
    "key_rate": "key bits/{unit}",
    "seconds": "seconds",
    "pairs_per_second": "pairs/s",
    "key_bits_per_second": "key bits/s",
    "six_state_key_rate": "six-state bits/{unit}",
    "six_state_key_bits_per_second": "six-state bits/s",
    **_SHARES,
}


class Output:
    """Collects lines of text and JSON fields. `finish` shows one or the other."""

    scenario: "qr.Scenario"  # the one that was described

    def __init__(self, folder: Path | None, as_json: bool, progress: ProgressDisplay) -> None:
        self.folder = folder and folder.expanduser()
        self.fields: dict[str, Any] = {}
        self._as_json, self._progress = as_json, progress
        self._lines: list[str] = []
        self._written: list[str] = []
        self._warnings: list[str] = []
        if self.folder is not None:  # Find out before the work, not after it.
            try:
                existing = next(p for p in (self.folder, *self.folder.parents) if p.exists())
                tempfile.TemporaryFile(dir=existing).close()
            except OSError as error:
                raise ValueError(
                    f"--out must be a folder that can be written, got {folder} ({error.strerror})"
                ) from None

    def say(self, *lines: str) -> None:
        self._lines.extend(lines)

    def unsay(self) -> None:
        """Drop the text so far. The JSON keeps its fields and notes."""
        self._lines.clear()

    def note(self, *notes: str) -> None:
        """Something that a reader of the figures must know, also a reader of the JSON."""
        self.fields.setdefault("notes", []).extend(notes)
        self.say(*notes)

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Our own warnings become notes, so that they stay with the figures."""
        with warnings.catch_warnings():
            show = warnings.showwarning

            def keep(message: Any, category: type[Warning], *where: Any) -> None:
                if not category.__module__.startswith("qrepeater."):
                    show(message, category, *where)
                elif (note := f"Warning: {message}.") not in self._warnings:
                    self._warnings.append(note)

            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = keep  # type: ignore[assignment]
            yield

    def table(self, head: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
        """The first `left` columns hold text, and the others numbers."""
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        table = Table(box=None, pad_edge=False)
        for number, name in enumerate(head):
            table.add_column(Text(name), justify="left" if number < left else "right")
        for row in rows:
            table.add_row(*map(Text, row))
        console = Console(width=10_000, color_system=None, force_jupyter=False)
        with console.capture() as captured:
            console.print(table)
        self.say("", *(line.rstrip() for line in captured.get().splitlines()), "")

    def describe(self, scenario: "qr.Scenario", objective: str | None = None) -> None:
        """What every figure below is for. `objective` is for work that has its own."""
        objective = objective or scenario.objective
        noise, hardware = scenario.noise, scenario.hardware
        self.fields |= {"chain": scenario.chain.to_dict(), "noise": noise and repr(noise)}
        self.scenario = scenario
        if hardware:
            self.fields["hardware"] = hardware.to_dict()
            self.say(hardware.derivation)
        else:
            from qrepeater.physics.noise.counterexample import readable

            self.say(f"{scenario.chain!r}" + (f" with {readable(repr(noise))}" if noise else ""))
        self.fields["objective_name"] = objective
        for name in ("fidelity_weight", "min_fidelity", "seed"):
            self.fields[name] = getattr(scenario, name)
        against = f" {self.bell_state(noise, scenario.chain.segments)}" if noise else ""
        self.say(f"Objective: {objective}. Seed {scenario.seed}.{against}")
        if scenario.notes:
            self.note(*scenario.notes)

    def bell_state(self, noise: "qr.Noise", segments: int) -> str:
        """Record what fidelities refer to, and how far input was repaired. Gives the sentence."""
        from qrepeater.physics.algebra import BELL_SYMBOLS

        link, whole = noise.target_state(), noise.target_state(segments=segments)
        self.fields |= {"bell_state": whole, "repairs": noise.repairs}
        origin = "" if link == whole else f", to which links in {BELL_SYMBOLS[link]} swap"
        return f"Fidelities are against {BELL_SYMBOLS[whole]}{origin}."

    def figures(
        self,
        head: Sequence[str],
        lines: Sequence[tuple[Sequence[str], "Figures"]],
        hidden: Collection[str] = (),
        unit: str = "step",
        floor: float | None = None,
        aim: float | None = None,
    ) -> None:
        """Each line's labels, and a column for each figure that any of them has.

        Pairs are counted below `floor`, and their rate is that at the fidelity `aim` or above.
        """
        present = {name for _, found in lines for name in found if found[name] is not None}
        names = [name for name in _HEADINGS if name in present and name not in hidden]
        words = {"unit": unit, "units": "seconds" if unit == "s" else "steps"}
        for name, least in (("floor", floor), ("aim", aim)):
            words[name] = "floor" if least is None else f"{least:g}"
        cells = ([*labels, *(_cell(n, found.get(n)) for n in names)] for labels, found in lines)
        self.table([*head, *(_HEADINGS[n].format(**words) for n in names)], cells, left=len(head))

    def policies(self, by_name: Mapping[str, "Figures"]) -> None:
        """Figures in the step model, without the columns that would only widen the table."""
        first = next(iter(by_name.values()))
        hidden = ["above_bound"] if "above_optimum" in first else []
        if "seconds" in first or (first.keys() & _SHARES and not self.scenario.key_rate):
            hidden += ["key_rate", "six_state_key_rate"]
        self.figures(["policy"], [([name], found) for name, found in by_name.items()], hidden)

    def row(self, name: str, strategy: Any, result: Any = None) -> "Row":
        """A strategy's row in the scenario that was described. Without a result it is measured."""
        from qrepeater._studies.comparison import Comparison

        return Comparison(self.scenario).add(name, strategy, result)

    def result(self, row: "Row", *, nested: bool = False) -> None:
        """The one row of a command, as its table and its fields."""
        self.fields |= row.record(whole=True, nested=nested)
        self.policies({row.name: row.figures})

    def file(self, name: str, write: Callable[[Path], object]) -> None:
        """Write a file, if there is an output folder."""
        if self.folder is not None:
            write(self.folder / name)
            self._written.append(name)

    def save(self, name: str, strategy: Any) -> None:
        """Save a policy or a plan with the noise and hardware that were described."""
        noise, hardware = self.scenario.noise, self.scenario.hardware
        self.file(f"{name}.qrp", lambda path: strategy.save(path, noise=noise, hardware=hardware))

    def policy(self, policy: "qr.Policy") -> None:
        """Save a policy, also as a table if that is short enough to open."""
        self.save(policy.name, policy)
        if policy.chain.state_count <= _MOST_CSV_STATES:
            self.file(f"{policy.name}.csv", policy.save)

    def figure(self, name: str, draw: Callable[[], "Figure"]) -> None:
        self.file(name, lambda path: write_figure(path, draw()))

    def csv(self, name: str, columns: Sequence[str], rows: Iterable[Any]) -> None:
        self.file(name, lambda path: write_csv(path, columns, rows))

    def finish(self) -> None:
        if self._warnings:
            self.note(*self._warnings[:_MOST_WARNINGS])
        if len(self._warnings) > _MOST_WARNINGS:
            self.note(f"... and {len(self._warnings) - _MOST_WARNINGS:,} more warnings.")
        self.file("result.json", lambda path: write_json(path, self.fields))
        self._progress.clear()
        if self._written:
            self.say(f"Wrote {', '.join(self._written)} to {self.folder}")
        text = "\n".join(self._lines).strip("\n").replace("\n\n\n", "\n\n")
        print(json_text(self.fields, ascii=True) if self._as_json else text)


def _cell(name: str, value: "float | qr.Estimate | None") -> str:
    if value is None:
        return "-"
    if name in _SHARES:
        return f"{value:z.2%}"
    if isinstance(value, qr.Estimate):
        return str(value.scaled(100) if name == "below_floor" else value)
    has_decimals = name in ("waiting_time", "mean_age", "fidelity") and value < 1e6
    return f"{value:.5f}" if has_decimals else f"{value:#.6g}".rstrip(".")
