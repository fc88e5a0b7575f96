"""How many received symbols hold each source, and what follows: "Connection Choice Codes"."""

from dataclasses import dataclass
from math import ceil, exp, log, sqrt

import numpy as np
from numpy.polynomial.polynomial import polytrim, polyval

from fountainnet._errors import UsageError
from fountainnet.codes.recipe import Recipe
from fountainnet.design._degrees import Floats, degree_shares, mean_degree
from fountainnet.design._extra import require

_MOST_BALLS = 20_000_000
_MOST_ITERATIONS = 5000


def ball_bin(balls: float, bins: int, tournament: int, loss: float) -> Floats:
    """Eq. 4-5: the share of bins by their count of balls, when `balls` survive the erasures."""
    require("scipy")
    from scipy.stats import binom

    thrown = round(balls / (1 - loss))
    if bins < tournament or thrown > _MOST_BALLS or thrown > 2000 * bins:
        raise UsageError(
            f"the ball-bin model needs k of at least T, and at most {_MOST_BALLS:,} connections "
            "sent, 2,000 for each source"
        )
    mean = thrown / bins
    at_least = np.zeros(ceil(mean + 8 * sqrt(mean) + 12))
    at_least[0] = 1
    for _ in range(thrown):
        all_candidates = at_least**tournament
        at_least[1:] += (all_candidates[:-1] - all_candidates[1:]) / bins
    sent = np.maximum(-np.diff(at_least, append=0), 0)
    counts = np.arange(len(sent))
    return np.asarray(binom.pmf(counts[:, None], counts, 1 - loss) @ sent)


def source_degrees(recipe: Recipe, k: int, overhead: float, loss: float) -> Floats:
    return ball_bin(overhead * k * mean_degree(recipe, k), k, recipe.tournament, loss)


def uniform_isolation(connections_per_source: float) -> float:
    """Eq. 1: the chance that a given source is in no symbol."""
    return exp(-connections_per_source)


def tournament_isolation_bound(connections_per_source: float, tournament: int) -> float:
    """Eq. 3: a bound on that chance under tournament selection, without loss."""
    return exp(-max(connections_per_source - 1, 0) * tournament)


def tournament_guideline(k: int) -> float | None:
    """The paper's T for the short ideal soliton. It has no meaning below k = 16."""
    return log(k) / (log(log(k)) - 1) if k >= 16 else None


def matching_tournament(k: int, degree: float) -> float | None:
    """The T at which a code of this mean degree isolates as rarely as the ideal soliton does."""
    ideal = sum(1 / d for d in range(1, k + 1))
    return ideal / (degree - 1) if degree > 1 else None


@dataclass(frozen=True)
class AndOrTree:
    """Eq. 6, from the degree distributions of the sources and of the coded symbols."""

    sources: Floats
    symbols: Floats

    @classmethod
    def of(cls, recipe: Recipe, k: int, overhead: float, loss: float) -> "AndOrTree":
        symbols = np.asarray(polytrim(degree_shares(recipe, k)), float)
        return cls(source_degrees(recipe, k, overhead, loss), symbols)

    def step(self, open_edges: Floats) -> Floats:
        """The share of edges still open after one more round."""
        return _by_edge(self.sources, self._unhelpful(open_edges))

    def unrecovered(self) -> float:
        """The share of sources left when the rounds have converged."""
        open_edges = np.ones(())
        for _ in range(_MOST_ITERATIONS):
            before, open_edges = open_edges, self.step(open_edges)
            if before - open_edges < 1e-12:
                break
        return float(polyval(self._unhelpful(open_edges), self.sources))

    def _unhelpful(self, open_edges: Floats) -> Floats:
        return np.clip(1 - _by_edge(self.symbols, 1 - open_edges), 0, 1)


def _by_edge(nodes: Floats, x: Floats) -> Floats:
    derivative = (nodes * np.arange(len(nodes)))[1:]
    powers = np.asarray(x)[..., None] ** np.arange(len(derivative))
    return np.asarray((powers * derivative).sum(axis=-1) / max(derivative.sum(), 1e-300))
