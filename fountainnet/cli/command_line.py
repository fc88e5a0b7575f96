"""A command line as it was typed, in a form that can be changed and shown again."""

import os
from collections.abc import Collection


class CommandLine:
    def __init__(self, command: str) -> None:
        self.command = command
        self.operands: list[str] = []
        self.options: list[tuple[str, str | None]] = []
        self.inherited: dict[str, str] = {}  # options set by the environment

    @classmethod
    def split(cls, command: str, words: list[str], valued: Collection[str]) -> "CommandLine":
        """`valued` are the flags that take a value."""
        line, rest = cls(command), iter(words)
        for word in rest:
            flag, equals, value = word.partition("=")
            if word == "--":
                line.operands += rest
            elif not word.startswith("-") or word == "-":
                line.operands.append(word)
            elif equals:
                line.options.append((flag, value))
            else:
                line.options.append((flag, next(rest, None) if flag in valued else None))
        return line

    def has(self, *flags: str) -> bool:
        return not {*self.inherited, *dict(self.options)}.isdisjoint(flags)

    def move(self, operand: str, flag: str, value: str | None = None) -> None:
        """Make an option of an operand."""
        self.operands.remove(operand)
        self.options.append((flag, value or operand))

    def words(self) -> list[str]:
        options = [word for option in self.options for word in option if word is not None]
        if any(word.startswith("-") and word != "-" for word in self.operands):
            return [*options, "--", *self.operands]
        return [*self.operands, *options]

    def __str__(self) -> str:
        return " ".join(["fnet", self.command, *map(quote, self.words())])


def quote(word: str) -> str:
    """Control characters cannot be shown, so they take the form that shells read escapes in."""
    import shlex

    if word.isprintable():
        return shlex.quote(word)
    escaped = (c if c.isalnum() else "".join(f"\\{b:03o}" for b in os.fsencode(c)) for c in word)
    return f"$'{''.join(escaped)}'"
