"""The wire format and both ends of a transfer, with no socket, clock or disk."""
