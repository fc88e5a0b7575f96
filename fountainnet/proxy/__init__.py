"""A bad link on demand: the channel model, and the relay that applies it to real datagrams."""
