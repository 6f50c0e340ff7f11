"""A command's results: text or JSON on stdout, and files in the output folder."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrepeater._base.writing import json_text, write_csv, write_figure, write_json

from .session import ProgressDisplay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qrepeater._lab.scenario import Scenario
    from qrepeater.physics.noise.link_noise import Noise
    from qrepeater.rl.model.plans import Plan
    from qrepeater.rl.model.policies.policy import Policy

_MOST_CSV_STATES = 100_000
_MOST_WARNINGS = 5
ABOVE_OPTIMUM = ("above_optimum", "above optimum")
ABOVE_BOUND = ("above_bound", "above bound")
LABELS = {
    "waiting_time": "waiting time",
    "mean_age": "mean age",
    "fidelity": "fidelity",
    "key_rate": "key bits/step",
    "seconds": "seconds",
    "pairs_per_second": "pairs/s",
    "key_bits_per_second": "key bits/s",
    "six_state_key_rate": "six-state bits/step",
    "six_state_key_bits_per_second": "six-state bits/s",
}


class Output:
    """Collects lines of text and JSON fields. `finish` shows one or the other."""

    def __init__(self, folder: Path | None, as_json: bool, progress: ProgressDisplay) -> None:
        self.folder = folder and folder.expanduser()
        self.fields: dict[str, Any] = {}
        self._as_json, self._progress = as_json, progress
        self._lines: list[str] = []
        self._written: list[str] = []
        self._warnings: list[str] = []
        self._saved_with: dict[str, Any] = {}
        self._aims_for_key = False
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

    def describe(self, scenario: "Scenario", objective: str | None = None) -> None:
        """What every figure below is for. `objective` is for work that has its own."""
        objective = objective or scenario.objective
        noise, hardware = scenario.noise, scenario.hardware
        self.fields |= {"chain": scenario.chain.to_dict(), "noise": noise and repr(noise)}
        self._aims_for_key = scenario.key_rate
        self._saved_with = {"noise": noise, "hardware": hardware}
        if hardware:
            self.fields["hardware"] = hardware.to_dict()
            self.say(hardware.derivation)
        else:
            from qrepeater.physics.noise.counterexample import readable

            self.say(f"{scenario.chain!r}" + (f" with {readable(repr(noise))}" if noise else ""))
        self.fields |= {
            "objective_name": objective,
            "fidelity_weight": scenario.fidelity_weight,
            "min_fidelity": scenario.min_fidelity,
            "seed": scenario.seed,
        }
        against = f" {self.bell_state(noise, scenario.chain.segments)}" if noise else ""
        self.say(f"Objective: {objective}. Seed {scenario.seed}.{against}")
        if scenario.notes:
            self.note(*scenario.notes)

    def bell_state(self, noise: "Noise", segments: int) -> str:
        """Record what fidelities refer to, and how far input was repaired. Gives the sentence."""
        from qrepeater.physics.algebra import BELL_SYMBOLS

        link, whole = noise.target_state(), noise.target_state(segments=segments)
        self.fields |= {"bell_state": whole, "repairs": noise.repairs}
        origin = "" if link == whole else f", to which links in {BELL_SYMBOLS[link]} swap"
        return f"Fidelities are against {BELL_SYMBOLS[whole]}{origin}."

    def scores(
        self, records: Mapping[str, Mapping[str, Any]], *percentages: tuple[str, str]
    ) -> None:
        """A table of policies' figures, and of more (key, heading) that are shown in per cent."""
        first = next(iter(records.values()))
        keys = [key for key in LABELS if first.get(key) is not None]
        if "seconds" in keys or (percentages and not self._aims_for_key):
            keys = [key for key in keys if not key.endswith("key_rate")]
        more = [(key, label) for key, label in percentages if key in first]
        self.table(
            ["policy", *(LABELS[key] for key in keys), *(label for _, label in more)],
            (
                [name, *(figure(r, key) for key in keys), *(_percent(r, key) for key, _ in more)]
                for name, r in records.items()
            ),
        )

    def sampled(self, record: Mapping[str, Any]) -> None:
        """A record as fields, with each sampled figure as its mean and its standard error."""
        for key, value in record.items():
            if f"{key}_stderr" in record:
                self.fields[key] = {"mean": value, "stderr": record[f"{key}_stderr"]}
            elif not key.endswith("_stderr"):
                self.fields[key] = value

    def file(self, name: str, write: Callable[[Path], object]) -> None:
        """Write a file, if there is an output folder."""
        if self.folder is not None:
            write(self.folder / name)
            self._written.append(name)

    def save(self, name: str, strategy: "Policy | Plan") -> None:
        """Save a policy or a plan with the noise and hardware that were described."""
        self.file(f"{name}.qrp", lambda path: strategy.save(path, **self._saved_with))

    def policy(self, policy: "Policy") -> None:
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


def _percent(record: Mapping[str, Any], key: str) -> str:
    share, stderr = record.get(key), record.get(f"{key}_stderr")
    if share is None:
        return "-"
    return f"{share:z.2%}" if stderr is None else f"{share:z.2%} ± {stderr:.2%}"


def figure(record: Mapping[str, Any], key: str) -> str:
    """One of a record's figures, with its standard error if it was sampled."""
    if record.get(f"{key}_stderr") is not None:
        from qrepeater.rl.sampling.estimates import Estimate

        return str(Estimate(record[key], record[f"{key}_stderr"]))
    value = record[key]
    if value is None:
        return "-"
    has_decimals = key in ("waiting_time", "mean_age", "fidelity") and value < 1e6
    return f"{value:.5f}" if has_decimals else f"{value:#.6g}".rstrip(".")
