"""What the transfers at one receiver share."""

import os
import socket
from pathlib import Path
from typing import BinaryIO

from blake3 import blake3

from fountainnet._errors import TransferError, UsageError
from fountainnet._units import format_size
from fountainnet.codes.method import Method
from fountainnet.files.faults import explained
from fountainnet.files.ledger import Ledger, default_state_folder
from fountainnet.files.sink import Folder
from fountainnet.protocol.receiving.receiver import ReceiverSettings
from fountainnet.protocol.wire.messages import Offer
from fountainnet.protocol.wire.terms import Terms
from fountainnet.transfer.options import DEFAULT_TIMEOUT, ReceiveOptions
from fountainnet.transfer.results import ProgressCallback

Output = str | os.PathLike[str] | BinaryIO


class Inbox:
    """Where transfers go, and on what conditions."""

    def __init__(
        self, out: Output, options: ReceiveOptions, progress: ProgressCallback | None
    ) -> None:
        self.options, self.progress = options, progress
        self.out: Folder | BinaryIO
        if isinstance(out, str | os.PathLike):
            path = os.fspath(out)
            with explained("write to", path):
                os.makedirs(path, exist_ok=True)
            state = Path(options.state_dir or default_state_folder())
            self.out = Folder(path, options.overwrite, Ledger(state, path) if options.key else None)
            place = os.path.realpath(path)
        else:
            self.out, place = out, f"stream {os.getpid()} {id(out)}"
        name = options.name or socket.gethostname()
        station = blake3(os.fsencode(f"{socket.gethostname()}\0{name}\0{place}")).digest(8)
        self.settings = ReceiverSettings(
            name,
            int.from_bytes(station),
            Method.named(options.decoder),
            options.timeout or DEFAULT_TIMEOUT,
            options.memory,
        )

    def terms_of(self, offer: Offer) -> Terms:
        """Raises TransferError for an offer that is not to be taken."""
        self.check_size(offer.data_size or 0)
        try:
            terms = Terms.of(offer)
        except UsageError as error:
            raise TransferError(str(error)) from None
        if self.settings.method is not Method.INACTIVATION and terms.recipe.degrees[0] != 1:
            raise TransferError(
                "the sender's code has no degree 1, so it needs --decoder inactivation"
            )
        return terms

    def check_size(self, size: int) -> None:
        most = self.options.max_size
        if most is not None and size > most:
            raise TransferError(
                f"the transfer is over the receiver's --max-size of {format_size(most)}"
            )
