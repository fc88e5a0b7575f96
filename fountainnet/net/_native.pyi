from _typeshed import ReadableBuffer, WriteableBuffer

SCRATCH_BYTES: int

# Each item is: datagrams, their size (the last may be shorter), the source's sockaddr, the local
# address that they came to (or b""), when the last came by the wall clock (or 0), in how many
# messages the kernel had them, and their ECN bits.
def receive(
    descriptor: int, scratch: WriteableBuffer, /
) -> list[tuple[bytes, int, bytes, bytes, float, int, int]]: ...

class Drain:
    def __init__(self, descriptor: int, /) -> None: ...
    def fileno(self) -> int: ...  # readable when there is something to take
    def take(self) -> list[tuple[bytes, int, bytes, bytes, float, int, int]]: ...
    def dropped(self) -> int: ...  # datagrams that did not fit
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
