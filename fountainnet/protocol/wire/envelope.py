"""The outside of a datagram: a mark that gives the version, and a checksum or an AEAD."""

from typing import Protocol

from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.framing import add_checksums, find_damaged

PLAIN_MARK = 0xF1
SEALED_MARK = 0xF2
SEALED_ONE_WAY_MARK = 0xF3  # whoever cannot open it must still not answer
KEY_HINT_MARK = 0xF4


class Envelope(Protocol):
    """Both directions keep a datagram's layout: `head` bytes, the body, `tail` bytes."""

    head: int
    tail: int

    def seal(self, batch: Batch) -> Batch:
        """Fill in the margins. May change the batch that it is given."""

    def open(self, batch: Batch) -> Batch:
        """The datagrams that are intact, with readable bodies."""


class PlainEnvelope:
    head, tail = 1, 4

    def seal(self, batch: Batch) -> Batch:
        add_checksums(batch.data, batch.size, PLAIN_MARK)
        return batch

    def open(self, batch: Batch) -> Batch:
        if batch.size <= self.head + self.tail:
            return batch.part(0, 0)
        return batch.without(find_damaged(batch.data, batch.size, PLAIN_MARK))
