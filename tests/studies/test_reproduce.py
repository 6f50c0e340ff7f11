import csv
import re

import pytest

from qrepeater._studies.paper import nesting, run
from qrepeater._studies.paper.drawing import draw
from qrepeater._studies.paper.items import ITEMS
from qrepeater._studies.paper.run import reproduce_paper


@pytest.fixture
def smaller(monkeypatch):
    """Less training, one point for each nesting, and only the first figure's layout worked out."""

    class Brief(run.Reproduction):
        def __init__(self, **how):
            super().__init__(**how)
            self.paper_episodes //= 3
            self.updates //= 3

    def plain(section):
        figure = draw(section)
        if section.name != "time-cutoff":
            figure.set_layout_engine(None)
        return figure

    monkeypatch.setattr(run, "Reproduction", Brief)
    monkeypatch.setattr(run, "draw", plain)
    monkeypatch.setattr(nesting, "_QUICK_P_LINKS", {2: [0.99]})


@pytest.mark.slow
def test_the_quick_reproduction(smaller, tmp_path):
    claims = reproduce_paper(tmp_path, list(ITEMS), quick=True, seed=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {claim.item for claim in claims} == set(ITEMS)
    assert page.count('src="data:image/png') == len(list(tmp_path.glob("*.png"))) == 15
    assert not re.search(r'(src|href)="(?!data:|#)', page)

    def claim(words):
        (found,) = [claim for claim in claims if words in claim.statement]
        return found

    assert (claim("adds the ages").verdict, claim("rounding up").verdict) == ("yes", "no")
    assert "194.7" in claim("even at cutoff 0").ours and "5.6" in claim("both take 1/p_swap").ours
    assert "17% above the optimum of 9.41845" in claim("near-optimal").ours
    assert "'1-2:2 2-3:0' and '1-2:2 2-4:1'" in claim("swap-asap column").ours

    rows = list(csv.DictReader((tmp_path / "time-cutoff.csv").open(encoding="utf-8")))
    optimum = {
        (row["panel"], row["x"]): float(row["y"]) for row in rows if row["policy"] == "optimum"
    }
    assert optimum["5 nodes", "0"] == pytest.approx(128)
    assert not any(
        float(row["y"] or "inf") < optimum[row["panel"], row["x"]] * (1 - 1e-9) for row in rows
    )


def test_one_item_by_name(tmp_path):
    reproduce_paper(tmp_path, ["fixed-cutoffs"], quick=False, seed=1)
    assert {path.name for path in tmp_path.iterdir()} == {
        "fixed-cutoffs.csv",
        "claims.csv",
        "report.html",
    }
    with pytest.raises(ValueError, match="did you mean 'nesting'"):
        reproduce_paper(tmp_path, ["nest"], quick=False, seed=1)
