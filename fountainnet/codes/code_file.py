"""A user's own code: the JSON code file, or a degree table as a spreadsheet saves it."""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from fountainnet._errors import UsageError
from fountainnet._text import printable, read_text
from fountainnet.codes.recipe import MAX_K, MAX_TOURNAMENT, WEIGHT_SCALE

FORMAT = "fountainnet-code"
VERSION = 1  # every later release must still read this one

_FIELDS = ("format", "version", "tournament", "memory", "degrees", "about")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?%?", re.IGNORECASE)
_DEGREE_HEADING = re.compile(r"d|deg|degrees?|tags?", re.IGNORECASE)
_WEIGHT_HEADING = re.compile(r"(p|w|prob\w*|weights?|shares?)\b.*", re.IGNORECASE)
_COMMENT = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)
_TOTAL = re.compile(r"(total|sum)s?:?", re.IGNORECASE)

_Entry = tuple[int, str, str]  # a line number, then a degree and its weight as written


@dataclass(frozen=True)
class CodeFile:
    table: Mapping[int, float]
    tournament: int = 1
    memory: bool = False

    def to_json(self, about: Mapping[str, object]) -> str:
        """The file's text. `about` is a note for people, which readers skip."""
        degrees = {str(degree): self.table[degree] for degree in sorted(self.table)}
        values = (FORMAT, VERSION, self.tournament, self.memory, degrees, about)
        return json.dumps(dict(zip(_FIELDS, values, strict=True)), indent=2) + "\n"


class _Malformed(Exception):
    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f", line {line}: {cause}" if line else f": {cause}")


def read_code_file(path: str | PathLike[str]) -> CodeFile:
    text = _COMMENT.sub("", read_text(path, "code file"))
    try:
        if "\0" in text:
            raise _Malformed(None, "this is not text: save the table as CSV or JSON")
        if text.lstrip().startswith(("{", "[")):
            return _from_json(text)
        return CodeFile(_table(_csv_entries(text)))
    except _Malformed as error:
        raise UsageError(f"{printable(path)}{error}") from None


def _table(entries: Iterable[_Entry]) -> dict[int, float]:
    table: dict[int, float] = {}
    for line, degree_text, weight_text in entries:
        degree, weight = _number(degree_text, "degree", line), _number(weight_text, "weight", line)
        if degree != int(degree) or not 1 <= degree <= MAX_K or "%" in degree_text:
            cause = f"the degree {degree_text} is not a whole number from 1 to {MAX_K}"
            raise _Malformed(line, cause)
        if degree in table:
            raise _Malformed(line, f"degree {int(degree)} is given twice")
        if weight < 0:
            raise _Malformed(line, f"the weight {weight_text} is negative")
        table[int(degree)] = weight
    if not table:
        raise _Malformed(None, "no degrees found: each row needs a degree and its weight")
    if table.get(1, 0) <= sum(table.values()) / WEIGHT_SCALE:
        raise _Malformed(None, "degree 1 needs some weight, or peeling could never start")
    return {degree: weight for degree, weight in table.items() if weight}


def _number(text: str, what: str, line: int) -> float:
    bare = re.sub(r"\s+(?=%)", "", text.strip()).replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(bare):
        raise _Malformed(line, f"the {what} {text[:40]!r} is not a number")
    separators = "[.,]" if what == "degree" else ","
    if re.fullmatch(rf"[1-9]\d{{0,2}}{separators}\d{{3}}", bare):
        thousands, decimal = re.sub("[.,]", "", bare), float(bare.replace(",", "."))
        raise _Malformed(line, f"the {what} {bare} is ambiguous: write {thousands} or {decimal:g}")
    value = float(bare.rstrip("%").replace(",", ".")) / (100 if bare.endswith("%") else 1)
    if not math.isfinite(value * MAX_K):
        raise _Malformed(line, f"the {what} {text[:40]!r} is too large")
    return value


class _Pairs(list[tuple[str, Any]]):
    """A JSON object in which a repeated key can still be seen."""


def _from_json(text: str) -> CodeFile:
    try:
        document = json.loads(text, object_pairs_hook=_Pairs)
    except json.JSONDecodeError as error:
        raise _Malformed(error.lineno, f"not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise _Malformed(None, "the JSON is nested too deeply, or holds a huge number") from None
    if not isinstance(document, _Pairs) or not any(key in _FIELDS for key, _ in document):
        return CodeFile(_table(_json_entries(text, document, 0)))
    fields = dict(document)

    def refuse(key: str, cause: str) -> _Malformed:
        return _Malformed(_line_at(text, text.find(f'"{key}"')), cause)

    def whole(key: str, highest: float) -> int:
        value = fields.get(key, 1)
        if type(value) not in (int, float) or not 1 <= value <= highest or value % 1:
            limit = f" to {highest}" if highest < math.inf else ""
            raise refuse(key, f'"{key}" must be a whole number from 1{limit}')
        return int(value)

    if fields.get("format", FORMAT) != FORMAT:
        raise refuse("format", f'"format" must be "{FORMAT}"')
    if (version := whole("version", math.inf)) > VERSION:
        cause = f"this is a version {version} code file, and this release reads up to {VERSION}"
        raise refuse("version", f"{cause}: upgrade fountainnet")
    for key, count in Counter(key for key, _ in document).items():
        if key not in _FIELDS:
            raise refuse(key, f"unknown field {key!r}: the fields are {', '.join(_FIELDS)}")
        if count > 1:
            raise refuse(key, f'"{key}" is given twice')
    if not isinstance(memory := fields.get("memory", False), bool):
        raise refuse("memory", '"memory" must be true or false')
    entries = _json_entries(text, fields.get("degrees"), max(0, text.find('"degrees"')))
    return CodeFile(_table(entries), whole("tournament", MAX_TOURNAMENT), memory)


def _json_entries(text: str, degrees: object, at: int) -> Iterator[_Entry]:
    """From {"1": 0.1, ...} or [[1, 0.1], ...], which stands in the text after `at`."""
    line = _line_at(text, at)
    if not isinstance(degrees, list) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in degrees
    ):
        raise _Malformed(line, 'expected a table like "degrees": {"1": 0.1, "2": 0.9}')
    # The json module keeps no positions, so each entry's start is looked for after the last.
    start = re.compile(r'"[^"]*"\s*:' if isinstance(degrees, _Pairs) else r"\[(?!\s*\[)")
    at += len('"degrees"') if at else 0
    for degree, weight in degrees:
        if found := start.search(text, at):
            line, at = line + text.count("\n", at, found.end()), found.end()
        yield line, str(degree), str(weight)


def _line_at(text: str, at: int) -> int:
    return 1 + text.count("\n", 0, max(at, 0))


def _csv_entries(text: str) -> Iterator[_Entry]:
    """Titles and headings may stand above the table, and a total below it."""
    columns: tuple[int, int] | None = None  # of the degree and the weight, if headings say
    width, started = 0, False
    for line, cells in _csv_rows(text):
        filled = [cell for cell in cells if cell]
        if not filled or (started and _TOTAL.fullmatch(filled[0])):
            continue
        if not started and not any(_NUMBER.fullmatch(cell.replace(" ", "")) for cell in filled[:2]):
            columns, width = _headed_columns(cells), len(cells)
            continue
        started = True
        if columns and max(columns) < len(cells) and not any(cells[width:]):
            yield line, cells[columns[0]], cells[columns[1]]
        elif len(filled) == 2 and not columns:
            yield line, filled[0], filled[1]
        else:
            cause = f"expected a degree and a weight, but found {printable(str(filled))[:60]}"
            raise _Malformed(line, cause)


def _headed_columns(cells: list[str]) -> tuple[int, int] | None:
    degree, weight = (
        [column for column, cell in enumerate(cells) if heading.fullmatch(cell)]
        for heading in (_DEGREE_HEADING, _WEIGHT_HEADING)
    )
    return (degree[0], weight[0]) if len(degree) == len(weight) == 1 else None


def _csv_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    lines = text.split("\n")
    # Only rows of numbers tell the delimiter: a title may hold any punctuation.
    data = "\n".join(line for line in lines if re.match(r"[\s\"',;|]*\d", line))
    delimiter = max(";\t|,", key=lambda mark: 2 * data.count(mark) > data.count("\n"))
    if delimiter not in data:
        delimiter, lines = " ", [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip().lstrip("'") for cell in cells]
    except csv.Error as error:
        raise _Malformed(reader.line_num, f"not valid CSV: {error}") from None
