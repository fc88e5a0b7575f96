"""How a receiver behaves."""

from collections.abc import Callable
from dataclasses import dataclass

from fountainnet._errors import TransferError
from fountainnet._units import format_size
from fountainnet.codes.method import Method
from fountainnet.protocol.receiving.storage import Map, Receipt
from fountainnet.protocol.wire import limits


@dataclass(frozen=True)
class ReceiverSettings:
    name: str = ""
    station: int = 0
    method: Method = Method.INACTIVATION
    timeout: float = 30.0
    memory: int = limits.DEFAULT_MEMORY
    max_size: int | None = None
    two_way_only: bool = False
    record: Callable[[Receipt], None] | None = None  # a job, done before the sender is told
    map_blocks: Map = map  # for jobs, so it may use threads
    threads: int = 1  # that it does use

    def check_size(self, size: int) -> None:
        if self.max_size is not None and size > self.max_size:
            raise TransferError(
                f"the transfer is over the receiver's --max-size of {format_size(self.max_size)}"
            )
