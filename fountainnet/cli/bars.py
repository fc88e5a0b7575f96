"""Progress bars on a terminal."""

import time

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from fountainnet._units import format_size
from fountainnet.transfer.results import Progress

_REFRESH_PERIOD = 0.2


class Bars:
    def __init__(self) -> None:
        self._live = Live(
            console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
        )
        self._live.start()
        self._latest: dict[int, tuple[Progress, str]] = {}
        self._drawn_at = 0.0

    def show(self, progress: Progress, text: str) -> None:
        self._latest[progress.transfer] = progress, text
        if time.monotonic() - self._drawn_at >= _REFRESH_PERIOD:
            self._drawn_at = time.monotonic()
            self._live.update(self._render(), refresh=True)
            self._latest.clear()

    def close(self) -> None:
        self._live.stop()

    def _render(self) -> Table:
        console = self._live.console
        table = Table.grid(padding=(0, 1))
        table.add_column(no_wrap=True, max_width=max(8, console.width // 5))
        table.add_column()
        table.add_column(no_wrap=True)
        width = max(5, min(40, console.width * 4 // 5 - 55))

        def add(name: str, done: int, total: int | None, text: str) -> None:
            table.add_row(Text(name), ProgressBar(total, done, width=width), Text(text))

        for _, (progress, text) in sorted(self._latest.items()):
            add(progress.name, progress.bytes, progress.total, text)
            receivers = progress.receivers if len(progress.receivers) > 1 else ()
            shown = sorted(receivers, key=lambda each: each.bytes)[: max(1, console.height - 6)]
            for each in sorted(shown, key=lambda each: (each.name, each.address)):
                about = f"{format_size(each.bytes)}, {each.loss:.1%} loss, {each.outcome}"
                add(f"  {each.name}", each.bytes, progress.total, f"{about}, {each.address}")
            if len(shown) < len(receivers):
                table.add_row("", "", f"and {len(receivers) - len(shown)} that are further on")
        return table
