"""Option parsers, which report a bad value under its option's name."""

from collections.abc import Callable
from typing import Any, TypeVar

import typer

from fountainnet import _units
from fountainnet._errors import UsageError

T = TypeVar("T")


def _parser(parse: Callable[[str], T], metavar: str) -> dict[str, Any]:
    def parser(value: str | T) -> T:
        try:
            return parse(value) if isinstance(value, str) else value
        except UsageError as error:
            raise typer.BadParameter(str(error)) from None

    return {"parser": parser, "metavar": metavar}


# For use as typer.Option(**RATE).
SIZE = _parser(_units.parse_size, "SIZE")
RATE = _parser(_units.parse_rate, "RATE")
SHARE = _parser(_units.parse_share, "SHARE")
SECONDS = _parser(_units.parse_seconds, "SECONDS")
DELAY = _parser(_units.parse_delay, "TIME")
