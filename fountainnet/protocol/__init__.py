"""The wire format and the ends of a transfer, with no socket, clock or disk. Start at end.py."""
