"""Results to stdout, and progress to stderr."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import typer

from fountainnet._errors import UsageError
from fountainnet._text import printable

if TYPE_CHECKING:
    from fountainnet.design._report import Report

_OutputOption = partial(typer.Option, rich_help_panel="Output")
Json = Annotated[bool, _OutputOption("--json", help="Print one line of JSON.")]
Plot = Annotated[Path | None, _OutputOption(metavar="FILE", help="Draw a .png, .svg or .pdf too.")]


@dataclass
class TextOutput:
    """How a report is printed. A bad choice is refused here, before the work."""

    as_json: Json = False
    as_csv: Annotated[bool, _OutputOption("--csv", help="Print CSV.")] = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise UsageError("give --json or --csv, not both")

    def show(self, report: "Report") -> None:
        if self.as_json:
            print(json.dumps(report.as_object()))
        elif self.as_csv:
            print(report.as_csv(), end="")
        else:
            print_table(report)


@dataclass
class Output(TextOutput):
    plot: Plot = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plot:
            from fountainnet.design._plot import check_plot

            check_plot(self.plot)

    def show(self, report: "Report") -> None:
        super().show(report)
        if self.plot:
            from fountainnet.design._plot import plot

            plot(report, self.plot)


def print_table(report: "Report") -> None:
    """What all rows share is listed once, above a table of the rest."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from fountainnet.design._report import readable

    varying = report.varying()
    print(report.title)
    for field, value in report.rows[0].items():
        if field not in varying:
            print(f"  {field:<22}{printable(readable(value))}")
    if varying:
        table = Table(*varying, box=box.SIMPLE_HEAD)
        for row in report.rows:
            table.add_row(*(printable(readable(row[field])) for field in varying))
        # Wider than any table, since a narrow terminal must not cut digits off.
        Console(width=1000, markup=False, highlight=False, emoji=False).print(table)


def note(text: str) -> None:
    print(f"fnet: {printable(text)}", file=sys.stderr)


class Update(Protocol):
    def __call__(self, **changes: Any) -> None:
        """Takes the keywords of rich's Progress.update."""


@contextmanager
def progress_bar(description: str, total: int, quiet: bool) -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = quiet or not console.is_terminal
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        yield partial(bar.update, bar.add_task(description, total=total))
