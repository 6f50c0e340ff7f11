"""Running items of the reproduction, and writing their files."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._base.writing import write_csv, write_figure, write_text

from .drawing import draw
from .items import ITEMS
from .report import page
from .reproduction import Reproduction
from .section import Claim, Section


def reproduce_paper(folder: Path, names: Sequence[str], *, quick: bool, seed: int) -> list[Claim]:
    """Write NAME.csv and NAME.png for each item, then claims.csv and report.html."""
    wanted = {check.one_of("item", name, ITEMS) for name in names}
    reproduction = Reproduction(quick=quick, seed=check.whole("seed", seed))
    sections, images = [], {}
    for number, name in enumerate(filter(wanted.__contains__, ITEMS), 1):
        reproduction.task = f"Item {number} of {len(wanted)}, {name}"
        progress.report(reproduction.task)
        title, work = ITEMS[name]
        sections.append(section := Section(name, title))
        work(reproduction, section)
        head, *rows = section.table or _panel_rows(section)
        write_csv(folder / f"{name}.csv", head, ([_or_blank(v) for v in row] for row in rows))
        if section.panels:
            write_figure(folder / f"{name}.png", draw(section))
            images[name] = (folder / f"{name}.png").read_bytes()
    claims = [claim for section in sections for claim in section.claims]
    write_csv(folder / "claims.csv", Claim._fields, claims)
    write_text(folder / "report.html", page(reproduction, sections, images, claims))
    return claims


def _panel_rows(section: Section) -> list[list[Any]]:
    return [["panel", "policy", "x_name", "x", "y_name", "y", "stderr"]] + [
        [panel.title, who, panel.x_label, point.x, panel.y_label, point.y, point.stderr]
        for panel in section.panels
        for who, points in panel.series.items()
        for point in points
    ]


def _or_blank(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
