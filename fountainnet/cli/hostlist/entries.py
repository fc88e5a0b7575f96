"""Reads a host list's file, as a plain list or as a table, into an option's values."""

import re

from fountainnet._errors import UsageError
from fountainnet._text import printable, read_text
from fountainnet.cli.address_forms import is_name, is_port, join_port, numeric, split_port
from fountainnet.cli.hostlist import Use
from fountainnet.cli.hostlist.columns import (
    Table,
    find_headings,
    find_table,
    is_blank,
    spans_columns,
)
from fountainnet.cli.hostlist.rows import Fault, Row, split_rows, take_delimiter

_SEPARATORS = re.compile(r"[,;\s]+")
_HOST = re.compile(r"[\w.:%\[\]@-]+")


def read_entries(path: str, use: Use) -> list[str]:
    text = read_text(path, "host list")
    if "\0" in text or text.startswith(("PK\x03\x04", "<", "{\\rtf", "%PDF")):
        raise UsageError(f"{printable(path)} is not plain text: in a spreadsheet, save as CSV")
    try:
        entries = _parse(text.split("\n"), use)
    except Fault as fault:
        raise UsageError(f"{printable(path)}, {fault}") from None
    if not entries:
        raise UsageError(f"{printable(path)} lists no hosts")
    return entries


def _parse(lines: list[str], use: Use) -> list[str]:
    rows = split_rows(lines, take_delimiter(lines))
    headings = find_headings(rows)
    start = headings.line if headings else 0
    if headings and not spans_columns(headings, rows):
        headings = None
    if table := find_table([row for row in rows if row.line > start], headings, use is Use.PLACE):
        return [_entry(row, table, use) for row in table.rows]
    return [
        host
        for number, line in enumerate(lines[start:], start + 1)
        for host in _plain_hosts(number, line, use)
    ]


def _plain_hosts(number: int, line: str, use: Use) -> list[str]:
    words = [word.strip("\"'") for word in _SEPARATORS.split(line.partition("#")[0])]
    hosts = [word for word in words if word]
    for host in hosts:
        if not (_HOST.fullmatch(host) or (use is Use.RANGE and numeric(host))):
            raise _not_a_host(number, host)
        if host.isdigit() and not all(map(str.isdigit, hosts)):
            raise Fault(number, f"{host!r} is not a host: write HOST:PORT, or put # before a title")
    return hosts


def _entry(row: Row, table: Table, use: Use) -> str:
    cells = row.cell(table.name), row.cell(table.address), row.cell(table.port).removesuffix(".0")
    name, address, port = ("" if is_blank(cell) else cell for cell in cells)
    given = address or name
    if not given:
        raise Fault(row.line, "this row has neither a name nor an address")
    if not (numeric(given) or is_name(given)) or ("/" in given and use is not Use.RANGE):
        raise _not_a_host(row.line, given)
    if address and not numeric(address) and re.match(r"\d+\.\d+\.", address):
        raise _not_a_host(row.line, address)
    host, own_port = split_port(given)
    if use is Use.PLACE:
        if port and not is_port(port):
            raise Fault(row.line, f"{port!r} is not a port from 1 to 65535")
        if port and own_port and port != own_port:
            raise Fault(row.line, f"this row has two ports, {own_port} and {port}")
        return join_port(host, own_port or port)
    if use is not Use.RECEIVER:
        return host
    host = str(numeric(host) or host)  # spelled as the sender will see it
    named = address and name and name.isprintable() and not {"=", "\ufffd"} & set(name)
    return f"{name}={host}" if named else host


def _not_a_host(line: int, text: str) -> Fault:
    if "://" in text:
        return Fault(line, f"{text!r} is a URL: write HOST:PORT")
    return Fault(line, f"{text!r} is not a host's name or address")
