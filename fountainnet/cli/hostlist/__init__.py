"""Lists of hosts, from options and from files that people type or spreadsheets save."""

from enum import Enum, auto


class Use(Enum):
    """What an option wants of a table's row."""

    PLACE = auto()  # its address or else its name, with its port
    HOST = auto()  # the same without a port
    RANGE = auto()  # the same, or a range of addresses
    RECEIVER = auto()  # NAME=ADDRESS, or the one that it has


def expand(values: list[str] | None, use: Use = Use.PLACE) -> list[str]:
    """Each value is hosts with commas between, or @FILE."""
    hosts: list[str] = []
    for value in values or ():
        if value.startswith("@"):
            from fountainnet.cli.hostlist.entries import read_entries

            hosts += read_entries(value[1:], use)
        else:
            hosts += filter(None, map(str.strip, value.split(",")))
    return hosts
