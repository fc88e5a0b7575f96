"""The exceptions that reach a caller. Each message is one line that a user can act on."""


class FountainError(Exception):
    """Base of every error that fountainnet raises on purpose."""


class UsageError(FountainError, ValueError):
    """The caller asked for something that cannot be done as asked."""


class TransferError(FountainError):
    """A transfer failed: the network, the peer or the disk let it down."""
