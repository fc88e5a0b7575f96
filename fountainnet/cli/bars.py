"""Progress bars on a terminal."""

import time

from rich.console import Console, Group
from rich.control import Control
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from fountainnet._units import format_size
from fountainnet.cli.roster import describe_rest, natural, rows_of
from fountainnet.transfer.results import Progress, ReceiverStatus

_REFRESH_PERIOD = 0.2
_SPARE_LINES = 6
_SPARE_COLUMNS = 3  # an echoed ^C must not wrap, or a line of the bars stays behind


class Bars:
    def __init__(self) -> None:
        self._live = Live(
            console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
        )
        self._live.start()
        self._latest: dict[int, tuple[Progress, str]] = {}
        self._drawn_at = 0.0

    def show(self, progress: Progress, text: str, hint: str) -> None:
        self._latest[progress.transfer] = progress, text
        if time.monotonic() - self._drawn_at >= _REFRESH_PERIOD:
            self._drawn_at = time.monotonic()
            table = render(list(self._latest.values()), *self._live.console.size)
            self._live.update(Group(table, Text(hint)) if hint else table, refresh=True)
            self._latest.clear()

    def move_up(self, lines: int) -> None:
        self._live.console.file.write(str(Control.move(y=-lines)))

    def close(self) -> None:
        self._live.stop()


def render(transfers: list[tuple[Progress, str]], width: int, height: int) -> Table:
    # Only the last column gives way, so that the bars stay put as the figures change.
    table = Table.grid(padding=(0, 1))
    table.width = width - _SPARE_COLUMNS
    name_width, bar_width = max(8, width // 5), max(5, min(40, width * 4 // 5 - 58))
    table.add_column(no_wrap=True, max_width=name_width)
    table.add_column(no_wrap=True)
    table.add_column(no_wrap=True, ratio=1)

    def add(name: str, done: int, total: int | None, text: str) -> None:
        table.add_row(Text(name), ProgressBar(total, done, width=bar_width), Text(text))

    room = max(1, height - _SPARE_LINES)
    for progress, text in sorted(transfers, key=lambda t: (natural(t[0].name), t[0].transfer)):
        add(progress.name, progress.bytes, progress.total, text)
        rows = rows_of(progress)
        for each in rows[:room]:
            label = f"  {each.name}"
            where = each.address or (each.name if len(label) > name_width else "")
            add(label, each.bytes, progress.total, _describe(each, where))
        if rest := rows[room:]:
            table.add_row("", "", Text(describe_rest(rest)))
    return table


def _describe(receiver: ReceiverStatus, where: str) -> str:
    parts = [receiver.outcome, where]
    if receiver.outcome not in ("joined", "missing"):
        parts[:0] = format_size(receiver.bytes), f"{receiver.loss:.1%} loss"
    return ", ".join(filter(None, parts))
