"""Splits a host list's text into rows of cells."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from fountainnet.cli.address_forms import numeric
from fountainnet.cli.hostlist.headings import role_of

_PADDING = " \t\n\"'\u00a0\u200b\u200e\u200f"
_DELIMITERS = "\t;,|"
_IN_EVERY_HOSTS_FILE = re.compile(r"localhost.*|broadcasthost|ip6-.*")


class Fault(Exception):
    """What is wrong with a line."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def take_delimiter(lines: list[str]) -> str | None:
    """The one that a `sep=` line declares. That line is blanked."""
    for number, line in enumerate(lines):
        if match := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE):
            lines[number] = ""
            return match[1]
    return None


def split_rows(lines: list[str], delimiter: str | None) -> list[Row]:
    """Empty rows and comments are left out."""
    bare = [line.partition("#")[0].strip() for line in lines]
    if not delimiter and _is_hosts_file([line for line in bare if line]):
        rows = [Row(number, line.split()[:2]) for number, line in enumerate(bare, 1) if line]
        return [row for row in rows if not _IN_EVERY_HOSTS_FILE.fullmatch(row.cell(1))]
    if delimiter := delimiter or _likeliest_delimiter(bare):
        return _read_csv(lines, delimiter)
    return [
        Row(number, [line] if role_of(line) else _split_words(line))
        for number, line in enumerate(bare, 1)
        if line.strip(_PADDING)
    ]


def _split_words(line: str) -> list[str]:
    """Headings that are lined up over their columns may have single spaces within them."""
    spaced = re.split(r"\s{2,}", line)
    words = spaced if len(spaced) > 1 and all(map(role_of, spaced)) else line.split()
    return [word.strip(_PADDING) for word in words]


def _is_hosts_file(lines: list[str]) -> bool:
    """An address, a name and its aliases, as in /etc/hosts."""
    for line in lines:
        address, *names = line.split()
        if not numeric(address) or not names:
            return False
        if not all(re.fullmatch(r"[^\W\d][\w.-]*", name) for name in names):
            return False
    return len(lines) > 1


def _likeliest_delimiter(lines: list[str]) -> str | None:
    """The one that gives the most lines the same number of cells, and then the most cells."""

    def score(delimiter: str) -> tuple[int, int]:
        widths = Counter(line.count(delimiter) for line in unquoted if delimiter in line)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    unquoted = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    best = max(_DELIMITERS, key=score)
    return best if score(best)[0] else None


def _read_csv(lines: list[str], delimiter: str) -> list[Row]:
    uncommented = ("\n" if line.lstrip().startswith("#") else f"{line}\n" for line in lines)
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            if reader.line_num > start and sum(x.count('"') for x in lines[start - 1 :]) % 2:
                raise Fault(start, "a quote is never closed")
            rows.append(Row(start, list(map(_clean, cells))))
            start = reader.line_num + 1
    except csv.Error as error:
        raise Fault(start, str(error)) from None
    return [row for row in rows if any(row.cells)]


def _clean(cell: str) -> str:
    """A spreadsheet writes ="..." to keep a value from being taken for a number."""
    return cell.partition("#")[0].strip().removeprefix('="').strip(_PADDING).strip()
