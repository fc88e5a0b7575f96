"""Codes by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike

from fountainnet._errors import UsageError
from fountainnet.codes.recipe import Recipe

_DEFAULT = {1: 0.01, 2: 0.3, 3: 0.3, 4: 0.12, 5: 0.08, 8: 0.08, 13: 0.05, 34: 0.04, 233: 0.02}


@dataclass(frozen=True)
class Code:
    """A degree distribution for every k, with its selection rule."""

    name: str
    shares: Callable[[int], Mapping[int, float]]
    tournament: int = 1
    memory: bool = False

    def recipe(self, k: int) -> Recipe:
        return Recipe.from_shares(self.shares(k), self.tournament, self.memory)


def load_code(code: str | PathLike[str] = "default", tournament: int | None = None) -> Code:
    """The code that a name or a file stands for."""
    if code != "default":
        raise UsageError(f"unknown code {code!r}")
    return Code("default", lambda k: _DEFAULT, 5 if tournament is None else tournament)
