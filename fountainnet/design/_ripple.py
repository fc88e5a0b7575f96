"""The expected course of peeling under uniform selection. Item t is for t sources processed."""

import numpy as np

from fountainnet.design._degrees import Floats, release_rates


def release_probability(shares: Floats) -> Floats:
    """The chance that a symbol is released at each step: eq. 10-11 of the optimisation paper."""
    k = len(shares) - 1
    return release_rates(shares) * np.arange(k, 0, -1)


def ripple_with_repeats(shares: Floats, overhead: float) -> Floats:
    """Eq. 12 of the optimisation paper. It counts a source that is released twice as two."""
    k = len(shares) - 1
    return overhead * k * np.cumsum(release_probability(shares)) - np.arange(k)


def ripple_without_repeats(shares: Floats, overhead: float) -> Floats:
    """Eq. 4 of the SF-DRS paper, which leaves out a release of a source already in the ripple."""
    k = len(shares) - 1
    # Its recursion over the higher degrees sums to the release probability.
    released = overhead * k * release_probability(shares)
    ripple = released.copy()
    for t in range(1, k):
        open_before = k - t + 1
        fresh = (open_before - ripple[t - 1]) / (open_before - 1)
        # A mean cannot bring in more sources than are still outside the ripple.
        ripple[t] = min(ripple[t - 1] - 1 + max(fresh, 0) * released[t], k - t)
    return ripple
