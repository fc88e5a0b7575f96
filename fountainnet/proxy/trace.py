"""A link whose rate, delay and loss change, read from a table."""

import csv
import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

from fountainnet import _units
from fountainnet._errors import UsageError
from fountainnet._text import printable, read_text
from fountainnet.proxy.channel import Faults

_HEADING = re.compile(r"([a-z]+)[\s_]*[(\[]?([^)\]]*)[)\]]?", re.IGNORECASE)  # as in "delay (ms)"
_NUMBER = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?")
_EXAMPLE = "time,rate,delay,loss"


def _parse_rate(text: str) -> float:
    return 0.0 if re.fullmatch(r"0+\.?0*\s*[A-Za-z/]*", text) else _units.parse_rate(text)


_COLUMNS: dict[str, Callable[[str], float]] = {
    "time": _units.parse_seconds,
    "rate": _parse_rate,
    "delay": _units.parse_delay,
    "loss": _units.parse_share,
}


class Trace(NamedTuple):
    times: list[float]  # rising from 0
    steps: list[Faults]
    period: float

    def at(self, elapsed: float) -> Faults:
        return self.steps[bisect_right(self.times, elapsed % self.period) - 1]


def read_trace(path: str | PathLike[str], usual: Faults) -> Trace:
    """`usual` has what the table leaves out. The last row lasts as long as the one before."""
    lines = [line.partition("#")[0] for line in read_text(path, "trace").split("\n")]
    columns: list[tuple[str, str]] = []
    times, steps = list[float](), list[Faults]()
    values: dict[str, float] = {}
    separator = None
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;"\xa0'):
            continue
        try:
            separator = separator or next((each for each in "\t;," if each in line), " ")
            cells = _split(line, separator)
            if not columns:
                columns = _read_headings(cells)
                continue
            values |= _read_row(cells, columns)
            if times and values["time"] <= times[-1]:
                raise UsageError("its time is not after that of the row before")
            times.append(values["time"])
            steps.append(_faults(usual, values))
        except (UsageError, csv.Error) as error:
            raise UsageError(f"{printable(path)}, line {number}: {error}") from None
    if len(times) < 2:
        raise UsageError(f"{printable(path)} needs headings, as in {_EXAMPLE}, and two rows")
    return Trace([each - times[0] for each in times], steps, 2 * times[-1] - times[-2] - times[0])


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _read_headings(cells: list[str]) -> list[tuple[str, str]]:
    """Each column's name, and the unit for its bare numbers."""
    while not cells[-1]:
        cells.pop()
    columns = []
    for cell in cells:
        match = _HEADING.fullmatch(cell)
        if not match or match[1].lower() not in _COLUMNS:
            raise UsageError(f"{cell!r} is no heading of a trace: begin it with {_EXAMPLE}")
        columns.append((match[1].lower(), match[2].strip()))
    names = [name for name, _ in columns]
    if "time" not in names or len(set(names)) < max(2, len(names)):
        raise UsageError("the headings must be time and any of rate, delay and loss, once each")
    return columns


def _read_row(cells: list[str], columns: list[tuple[str, str]]) -> dict[str, float]:
    if len(cells) < len(columns) or any(cells[len(columns) :]):
        raise UsageError(f"it has {len(cells)} cells, and there are {len(columns)} headings")
    values = {
        name: _COLUMNS[name](cell + unit if _NUMBER.fullmatch(cell) else cell)
        for cell, (name, unit) in zip(cells, columns, strict=False)
        if cell
    }
    if "time" not in values:
        raise UsageError("it has no time")
    return values


def _faults(usual: Faults, values: dict[str, float]) -> Faults:
    rate = values.get("rate", usual.rate)
    loss = 1.0 if rate == 0 else values.get("loss", usual.loss)
    return replace(usual, rate=rate or None, delay=values.get("delay", usual.delay), loss=loss)
