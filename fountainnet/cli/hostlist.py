"""Lists of hosts, from options and from files that people type."""

import re

from fountainnet._errors import UsageError
from fountainnet._text import printable, read_text

_SEPARATORS = re.compile(r"[,;\s]+")
_HOST = re.compile(r"[\w.:%\[\]@-]+")


def expand(values: list[str] | None) -> list[str]:
    """Each value is hosts with commas between, or @FILE: hosts on lines, with # comments."""
    hosts: list[str] = []
    for value in values or ():
        if value.startswith("@"):
            hosts += _read(value[1:])
        else:
            hosts += filter(None, map(str.strip, value.split(",")))
    return hosts


def _read(path: str) -> list[str]:
    hosts = []
    for number, line in enumerate(read_text(path, "host list").split("\n"), 1):
        for word in _SEPARATORS.split(line.partition("#")[0]):
            host = word.strip("\"'")
            if host and not _HOST.fullmatch(host):
                where = f"{printable(path)}, line {number}"
                raise UsageError(f"{where}: {host!r} is not a host's name or address")
            hosts += [host] if host else []
    if not hosts:
        raise UsageError(f"{printable(path)} lists no hosts")
    return hosts
