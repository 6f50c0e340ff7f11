"""The reproduction as one self-contained web page."""

import base64
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from qrepeater._base.version import __version__

from .reproduction import BEST_FIDELITY, Reproduction
from .section import Claim, Section

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1c1c; background: #fff; }
h2 { margin-top: 2.5rem; } h2 small { font-weight: normal; color: #666; }
img { max-width: 100%; height: auto; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.88rem; }
th, td { padding: 0.3rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left;
         vertical-align: top; }
td a { white-space: nowrap; }
.yes { background: #dff2df; } .partly { background: #fff3cd; } .no { background: #fbe0de; }
.warning { background: #fff3cd; padding: 0.6rem 1rem; }
"""
_OPTIMUM_NOTE = (
    " The optimum is the corner of the Pareto front with the best fidelity among those that are no "
    "slower than the paper's baseline. Another policy can have a better fidelity, but only by "
    "waiting longer than that corner."
)


def page(
    reproduction: Reproduction,
    sections: Sequence[Section],
    images: Mapping[str, bytes],
    claims: Sequence[Claim],
) -> str:
    counts = Counter(claim.verdict for claim in claims)
    claim_rows = (
        f'<tr><td><a href="#{c.item}">{c.item}</a></td>{_cells((c.statement, c.paper, c.ours))}'
        f'<td class="{c.verdict}">{c.verdict}</td></tr>'
        for c in claims
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>arXiv:2303.00777, recomputed</title><style>{_STYLE}</style>",
        "<h1>arXiv:2303.00777, recomputed</h1>",
        _introduction(reproduction),
        f"<h2>The paper's claims</h2><p>Of {len(claims)} claims, {counts['yes']} agree, "
        f"{counts['partly']} agree in part, and {counts['no']} do not. Most of the differences are "
        "slips in the text, or depend on details that it leaves open. A range of gains agrees if "
        "each end is within 5 points for Q-learning with the paper's settings, and in part if the "
        "ranges overlap; those gains have the paper's form.</p>",
        _table(["item", "claim", "the paper", "this run", "agrees"], claim_rows),
    ]
    for section in sections:
        name, title = section.name, escape(section.title)
        has_corner = any(BEST_FIDELITY in panel.series for panel in section.panels)
        note = escape(section.note + (_OPTIMUM_NOTE if has_corner else ""))
        parts.append(f'<h2 id="{name}">{title} <small>{name}.csv</small></h2><p>{note}</p>')
        if name in images:
            data = base64.b64encode(images[name]).decode()
            parts.append(f'<img alt="{title}" src="data:image/png;base64,{data}">')
        if section.table:
            head, *rows = section.table
            parts.append(_table(head, (f"<tr>{_cells(row)}</tr>" for row in rows)))
    return "\n".join([*parts, "</html>\n"])


def _introduction(reproduction: Reproduction) -> str:
    warning = (
        '<p class="warning">Quick mode: few points and very little training. It checks that '
        "everything runs; do not quote its learned policies or the verdicts that rest on them.</p>"
    )
    return (
        f"{warning if reproduction.quick else ''}<p>The data figures and tables of Haldar, Barge, "
        f"Khatri and Lee, computed by qrepeater {__version__} with seed {reproduction.seed}, with "
        "the optimum added. Every value is exact for its policy unless it has an error bar. A gap "
        "in a line is a learned policy that can get stuck, or a gain that is undefined.</p>"
        "<p>The baseline here is the paper's, <code>dynamic-paper</code>, which chooses its "
        "requests before it knows its swaps' results. That usually makes it weaker than "
        "<code>fixed</code> and <code>dynamic</code>, so its gains are larger than those that "
        "qrepeater quotes elsewhere. Q-learning with the paper's settings ran "
        f"{reproduction.paper_episodes:,} episodes (the paper: from "
        f"a few hundred thousand to a million), and with ours {reproduction.updates:,} updates. "
        "Each is a single run, so its curve scatters. Swaps come before a step's ageing, and a "
        "fresh link has age 0.</p>"
    )


def _cells(row: Iterable[Any]) -> str:
    def text(value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "–"
        return f"{round(value, 3):g}" if isinstance(value, float) else str(value)

    return "".join(f"<td>{escape(text(value))}</td>" for value in row)


def _table(head: Iterable[Any], rows: Iterable[str]) -> str:
    header = "".join(f"<th>{escape(str(name))}</th>" for name in head)
    return f'<div class="scroll"><table><tr>{header}</tr>\n' + "\n".join(rows) + "</table></div>"
