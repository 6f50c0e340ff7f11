"""`qrepeater reproduce`."""

from typing import Annotated

from qrepeater._cli.options import option
from qrepeater._cli.output import Output


def reproduce(
    output: Output,
    only: Annotated[
        list[str] | None, option("Run just this item; repeatable.", metavar="NAME")
    ] = None,
    quick: Annotated[bool, option("Fewer points and less training.", "--quick")] = False,
    list_items: Annotated[bool, option("List the items and stop.", "--list")] = False,
    seed: Annotated[int, option("Seed of everything random. Default 1.")] = 1,
) -> None:
    """Redraw the paper's figures and check its claims.

    The paper is arXiv:2303.00777. The report goes to the folder --out.
    """
    from qrepeater._studies.paper.items import ITEMS
    from qrepeater._studies.paper.run import reproduce_paper

    if list_items:
        output.fields["items"] = {name: title for name, (title, _) in ITEMS.items()}
        output.table(["item", "what it is"], output.fields["items"].items(), left=2)
    elif output.folder is None:
        raise ValueError("give the folder for the report, as in --out paper")
    else:
        claims = reproduce_paper(output.folder, only or list(ITEMS), quick=quick, seed=seed)
        output.fields |= {"quick": quick, "seed": seed, "claims": [c._asdict() for c in claims]}
        output.table(
            ["item", "agrees", "claim"], ([c.item, c.verdict, c.statement] for c in claims), left=3
        )
        output.say(
            f"The report, with both values of each claim, is {output.folder / 'report.html'}"
        )
