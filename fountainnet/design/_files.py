"""Writing results."""

import os
import secrets
import shutil
from itertools import count
from pathlib import Path

from fountainnet._errors import FountainError, UsageError


def check_writable(path: Path) -> None:
    """Refuse now what would otherwise fail after minutes of work."""
    if path.is_dir():
        raise UsageError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"cannot write {path}: permission denied")


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Whatever happens, the file holds either its old content or all of the new."""
    target = Path(os.path.realpath(path))
    staged = target.with_name(f".fnet-{secrets.token_hex(8)}")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe
            Path(path).write_bytes(content)
            return
        try:
            staged.write_bytes(content)
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)
    except OSError as error:
        raise FountainError(f"cannot write {path}: {error.strerror}") from None


def back_up(path: Path) -> Path | None:
    """Copy a file that has content to a name that is not taken, and return that name."""
    if not path.is_file() or not path.stat().st_size:
        return None
    names = (path.with_name(f"{path.name}.~{number}~") for number in count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    try:
        shutil.copy2(path, backup)
    except OSError as error:
        raise FountainError(f"cannot keep {path} as {backup}: {error.strerror}") from None
    return backup
