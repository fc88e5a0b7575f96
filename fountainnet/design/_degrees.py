"""A recipe's degree distribution as the encoder draws it, and arithmetic on it."""

from collections.abc import Iterator
from functools import lru_cache
from math import lgamma

import numpy as np
from numpy.typing import NDArray

from fountainnet.codes.recipe import Recipe

Floats = NDArray[np.float64]


def degree_shares(recipe: Recipe, k: int) -> Floats:
    """The probability of each degree from 0 to k. A degree above k is redrawn uniformly."""
    degrees, weights = np.array(recipe.degrees), np.array(recipe.weights) / sum(recipe.weights)
    fits = degrees <= k
    shares = np.zeros(k + 1)
    shares[degrees[fits]] = weights[fits]
    shares[1:] += weights[~fits].sum() / k
    return shares


def mean_degree(recipe: Recipe, k: int) -> float:
    return float((degree_shares(recipe, k) * np.arange(k + 1)).sum())


def used_degrees(shares: Floats) -> Iterator[tuple[int, float]]:
    return ((int(degree), float(shares[degree])) for degree in np.flatnonzero(shares))


@lru_cache(maxsize=4)
def log_factorials(highest: int) -> Floats:
    return np.array([lgamma(n + 1) for n in range(highest + 1)])


def release_rates(shares: Floats) -> Floats:
    """For each t < k, the chance that a symbol is left with one given open source just as the t-th
    source is processed: the sum over d of Ω(d) C(t - 1, d - 2) / C(k, d), and Ω(1) / k at t = 0."""
    k = len(shares) - 1
    logs = log_factorials(k)
    rates = np.zeros(k)
    for d, share in used_degrees(shares):
        if d == 1:
            rates[0] = share / k
        else:
            constant = logs[d] + logs[k - d] - logs[k] - logs[d - 2]
            rates[d - 1 :] += share * np.exp(logs[d - 2 : k - 1] - logs[: k - d + 1] + constant)
    return rates
