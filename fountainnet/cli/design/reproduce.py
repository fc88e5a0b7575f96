"""`fnet design reproduce`."""

import json
import sys
from collections import Counter
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Annotated

import typer

from fountainnet._text import printable
from fountainnet.cli.design import options
from fountainnet.cli.design.output import Json, note, progress_bar
from fountainnet.cli.groups import with_groups


@with_groups
def reproduce(
    *,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the tables and figures.")
    ] = Path("reproduction"),
    paper: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="connection-choice, optimization, sf-drs, awgn or pattern. It can be repeated.",
            show_default="all",
        ),
    ] = None,
    effort: Annotated[
        float, typer.Option(help="Scales the runs and evaluations. 1 takes a few minutes.")
    ] = 1.0,
    quick: Annotated[
        bool, typer.Option("--quick", help="An effort of 0.01: enough only to see it work.")
    ] = False,
    execution: options.Execution,
    as_json: Json = False,
) -> None:
    """Recompute the papers' tables and figures, and say whether each claim holds.

    Examples:
    fnet design reproduce --quick
    fnet design reproduce --paper pattern --out figures
    """
    from fountainnet.design import all_cores
    from fountainnet.design._papers import TITLES, steps_for
    from fountainnet.design._papers.reproduction import Reproduction

    steps = steps_for(paper or [])
    claims = []
    with (
        all_cores(execution.workers) as executor,
        progress_bar("reproducing", len(steps), execution.quiet) as bar,
    ):
        reproduction = Reproduction(out, 0.01 if quick else effort, execution.seed, executor)
        for name, step in steps:
            bar(description=f"{name}: {step.__name__.replace('_', ' ')}")
            for claim in step(reproduction):
                claims.append({"paper": name, **claim.as_row()})
            reproduction.save_claims(claims)
            bar(advance=1)
            if not execution.quiet and not sys.stderr.isatty():
                note(f"{name}: {step.__name__.replace('_', ' ')} done")
    if as_json:
        print(json.dumps({"folder": str(out), "claims": claims}))
        return
    for name, rows in groupby(claims, itemgetter("paper")):
        print(f"\n{TITLES[name]}")
        for row in rows:
            print(f"  {row['verdict']:<15}{row['claim']}")
            print(f"  {'':<15}  paper: {row['paper_value']}; ours: {row['our_value']}")
    tally = Counter(row["verdict"] for row in claims)
    print(f"\n{', '.join(f'{verdict}: {count}' for verdict, count in tally.items())}")
    print(f"The tables and figures are in {printable(out)}")
