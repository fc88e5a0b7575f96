"""Shared keys, and the files that hold them."""

import logging
import os
import re
from dataclasses import dataclass, field

from fountainnet._errors import UsageError
from fountainnet._text import printable, read_text

_KEY = re.compile(r"fnet-key-(\d{1,4})-([0-9a-z]*)", re.IGNORECASE)
_COMMENT = "# A fountainnet key. Keep it secret, and give the same file to every host.\n"


@dataclass(frozen=True)
class Key:
    """32 secret bytes. Everyone who holds them can read and send transfers."""

    secret: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.secret, bytes) or len(self.secret) != 32:
            raise UsageError("a key is 32 bytes")

    @classmethod
    def generate(cls) -> "Key":
        return cls(os.urandom(32))

    @classmethod
    def parse(cls, text: str, origin: str = "the text") -> "Key":
        """From what a key file holds. No error repeats any of it."""
        lines = "".join(line.partition("#")[0] for line in text.splitlines())
        # An editor or a mail program may have wrapped, indented or quoted the line.
        match = _KEY.fullmatch("".join(lines.split()).strip("\"'"))
        if not match:
            raise UsageError(
                f"{origin} does not hold one fnet key: make one with `fnet keygen FILE`"
            )
        if int(match[1]) != 1:
            raise UsageError(f"the key in {origin} is from a newer fnet: upgrade")
        if not re.fullmatch("[0-9a-fA-F]{64}", match[2]):
            raise UsageError(f"the key in {origin} is damaged: it should end in 64 hex digits")
        return cls(bytes.fromhex(match[2]))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Key":
        key = cls.parse(read_text(path, "key file"), printable(path))
        if os.path.isfile(path) and os.stat(path).st_mode & 0o004:
            warning = "every user can read the key file %s: run chmod 600 on it"
            logging.getLogger("fountainnet").warning(warning, printable(path))
        return key

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a new file that only its owner can read. An existing one is never replaced."""
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(f"{_COMMENT}fnet-key-1-{self.secret.hex()}\n")
                file.flush()
                os.fsync(file.fileno())
        except FileExistsError:
            raise UsageError(f"{printable(path)} exists, and a key is never overwritten") from None
        except OSError as error:
            raise UsageError(f"cannot write {printable(path)}: {error.strerror}") from None
