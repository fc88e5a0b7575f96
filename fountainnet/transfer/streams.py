"""Refuses a stream that cannot work, before anything has been sent or taken."""

import inspect
import io
from typing import Literal

from fountainnet._errors import UsageError


def check_stream(stream: object, method: Literal["read", "write"]) -> None:
    what = f"cannot {method} {'from' if method == 'read' else 'to'} this {type(stream).__name__}"
    call, mode = getattr(stream, method, None), getattr(stream, "mode", None)
    if not callable(call):
        raise UsageError(f"{what}: give a path, or a binary stream")
    if inspect.iscoroutinefunction(call) or hasattr(stream, "drain"):
        raise UsageError(f"{what}: give a blocking stream, which is used on a thread")
    # A file in a zip archive has the mode "r", so a wrapper is judged by having an encoding.
    if isinstance(stream, io.TextIOBase) or (mode and getattr(stream, "encoding", None)):
        raise UsageError(f"{what}, which is for text: open it in binary mode, or give its .buffer")
    if getattr(stream, "closed", False):
        raise UsageError(f"{what}: it is closed")
    able = getattr(stream, "readable" if method == "read" else "writable", None)
    # A subclass of io's bases that overrides only the method itself inherits a "no".
    if able and not inspect.ismethod(call) and not able():
        raise UsageError(f"{what}: it is not open for that")
