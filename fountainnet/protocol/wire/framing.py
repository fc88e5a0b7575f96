"""The per-datagram loops of the wire format: in C where it was built, else the twin."""

from typing import TYPE_CHECKING

from fountainnet._accelerate import native

__all__ = ["find_damaged", "find_runs", "frame"]

if TYPE_CHECKING or native("protocol.wire"):
    from fountainnet.protocol.wire._native import find_damaged, find_runs, frame
else:
    from fountainnet.protocol.wire.framing_twin import find_damaged, find_runs, frame
