"""Turns the system's errors into ones that name the file and the cause."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from fountainnet._errors import TransferError
from fountainnet._text import printable


class Stopped(Exception):
    """Long work on the disk was called off."""


class DigestMismatch(TransferError):
    def __init__(self) -> None:
        super().__init__("the blocks do not add up to the sender's digest")


def disk_error(action: str, path: bytes | str, error: OSError) -> TransferError:
    return TransferError(
        f"cannot {action} {printable(os.fsencode(path))}: {error.strerror or error}"
    )


@contextmanager
def explained(action: str, path: bytes | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise disk_error(action, path, error) from None
