"""The probability that peeling stops early, by Maneva and Shokrollahi's dynamic programme.

With Poisson arrivals each source symbol is released at a step of its own, independently, and
peeling stops after t steps if only t have been released by then. The paper follows the ripple with
a binomial transition that depends on its size. Letting the number of sources be Poisson too makes
every step one convolution; conditioning on there being exactly k then gives the same answer.
"""

from functools import lru_cache
from math import ceil, exp, log

import numpy as np
from numpy.typing import NDArray

from fountainnet.codes.catalog import Code
from fountainnet.codes.recipe import Recipe
from fountainnet.design._checks import check
from fountainnet.design._degrees import Floats, degree_shares, log_factorials, release_rates

_TINY = 1e-300
_RESCALE_EVERY = 8


def failure_probability(code: Code, k: int, overhead: float, *, recover: float = 1.0) -> float:
    """The chance that peeling recovers less than this share of k sources, when the number of
    symbols received is Poisson with mean `overhead` * k. Selection is taken to be uniform."""
    check(k=k, overhead=overhead, recover=recover)
    log_failure, log_success = log_outcomes(code.recipe(k), k, overhead, recover)
    return exp(log_failure) if log_failure < log_success else 1 - exp(log_success)


def log_outcomes(recipe: Recipe, k: int, overhead: float, recover: float) -> tuple[float, float]:
    """The logarithms of the chances of failure and of success, each precise when it is tiny."""
    steps = max(1, ceil(recover * k - 1e-9))
    hazards = overhead * k * _release_rates(recipe, k)[:steps]
    waiting = k * np.exp(-np.cumsum(hazards))  # the mean number not yet released
    released = -np.expm1(-hazards) * np.append(k, waiting[:-1])
    step = np.arange(steps)
    # Longer ripples than these are over ten deviations from the mean, or impossible.
    longest = np.minimum(k - step, np.maximum(k - waiting - step, 0) + _tail_margin(k - waiting))

    ripple, log_scale = np.ones(1), 0.0  # by size
    stops, log_scales = np.zeros(steps), np.zeros(steps)
    kernels = _poisson_kernels(released)
    for t, (kernel, size) in enumerate(zip(kernels, longest.astype(int).tolist(), strict=True)):
        ripple = np.convolve(ripple, kernel)
        stops[t], log_scales[t] = ripple[0], log_scale
        ripple = ripple[1 : size + 1]  # one source is processed
        if t % _RESCALE_EVERY == 0:
            total = max(float(ripple.sum()), _TINY)
            ripple /= total
            log_scale += log(total)

    # Each outcome counts only if the sources still waiting bring the total to exactly k.
    log_exactly_k = float(_log_poisson(np.array(k), np.array(k)))
    remaining = k - steps - np.arange(len(ripple))
    with np.errstate(divide="ignore"):
        failures = np.log(stops) + log_scales + _log_poisson(k - step, waiting)
        successes = np.log(ripple) + log_scale + _log_poisson(remaining, waiting[-1:])
    return (
        float(np.logaddexp.reduce(failures)) - log_exactly_k,
        float(np.logaddexp.reduce(successes)) - log_exactly_k,
    )


@lru_cache(maxsize=1)  # a sweep over overheads asks for the same again
def _release_rates(recipe: Recipe, k: int) -> Floats:
    return release_rates(degree_shares(recipe, k))


def _tail_margin(mean: Floats) -> Floats:
    return np.asarray(10 * np.sqrt(mean) + 12)


def _log_poisson(counts: NDArray[np.int_], means: Floats) -> Floats:
    logs = log_factorials(1 << int(counts.max()).bit_length())
    return np.asarray(counts * np.log(np.maximum(means, _TINY)) - means - logs[counts])


def _poisson_kernels(means: Floats) -> list[Floats]:
    """The Poisson probabilities for each mean, computed in one pass."""
    lengths = (means + _tail_margin(means)).astype(int)
    ends = np.cumsum(lengths)
    counts = np.arange(ends[-1]) - np.repeat(ends - lengths, lengths)
    flat = np.exp(_log_poisson(counts, np.repeat(means, lengths)))
    return [flat[a:b] for a, b in zip((ends - lengths).tolist(), ends.tolist(), strict=True)]
