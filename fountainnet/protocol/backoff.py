"""How long to wait before asking a silent peer again."""

LONGEST_WAIT = 1.0
_SHORTEST_WAIT = 0.06
# Some 140 tries in 30 s. With fewer, a path that loses 90% each way would often seem dead.
_TRIES_PER_E_FOLD = 40


def wait_after(silence: float) -> float:
    """For a peer that has never answered, and may yet be started."""
    return min(max(_SHORTEST_WAIT, silence / _TRIES_PER_E_FOLD), LONGEST_WAIT)
