from _typeshed import ReadableBuffer, WriteableBuffer

TRAY_SLACK: int  # the bytes that a tray needs besides what it is to hold

# Each item is a run of datagrams: its start and length in the memory, their size (the last may be
# shorter), the source's sockaddr, the local address that they came to (or b""), when the last came
# by the wall clock (or 0), in how many messages the kernel had them, and their ECN bits.
def receive(
    descriptor: int, tray: WriteableBuffer, /
) -> list[tuple[int, int, int, bytes, bytes, float, int, int]]: ...

class Drain:
    def __init__(self, descriptor: int, two_trays: WriteableBuffer, /) -> None: ...
    def fileno(self) -> int: ...  # readable when there is something to take
    def take(self) -> list[tuple[int, int, int, bytes, bytes, float, int, int]]: ...
    def close(self) -> None: ...

# Returns how many datagrams went, which may be fewer than all.
def send(
    descriptor: int,
    batch: ReadableBuffer,
    size: int,
    ecn: int,
    to: bytes,
    local: bytes,
    offload: bool,
    /,
) -> int: ...
