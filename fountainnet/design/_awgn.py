"""Soft belief propagation for BPSK over a channel with white Gaussian noise."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fountainnet.codes.catalog import Code
from fountainnet.codes.recipe import Recipe
from fountainnet.design._checks import check
from fountainnet.design._degrees import Floats
from fountainnet.design._estimate import Estimate, estimate_share
from fountainnet.design._parallel import Advance, run_seeded
from fountainnet.design._simulation import Arrivals

_FRAMES_PER_JOB = 5
_SETTLED = 1e-4  # the largest change in a message's tanh
_NEARLY_NOTHING = 1e-30  # stands for no belief, so that it can be divided out of a product
_NEARLY_CERTAIN = 1 - 1e-15


@dataclass(frozen=True)
class Edges:
    """A Tanner graph, as each coded symbol's sources laid end to end."""

    sources: NDArray[np.intp]
    degrees: NDArray[np.intp]

    @classmethod
    def unpack(cls, rows: bytes) -> "Edges":
        words = np.frombuffer(rows, np.uint32).astype(np.intp)
        heads, at = [], 0
        while at < len(words):
            heads.append(at)
            at += 1 + int(words[at])
        return cls(np.delete(words, heads), words[heads])

    @property
    def starts(self) -> NDArray[np.intp]:
        return np.cumsum(self.degrees) - self.degrees


def propagate(edges: Edges, channel: Floats, k: int, iterations: int) -> Floats:
    """Each source's log(P(0) / P(1)), from the same for each coded symbol.

    These are the paper's eq. 4-11: tanh of half a log ratio is its P(0) - P(1).
    """
    starts, observed = edges.starts, np.tanh(channel / 2)
    # All log ratios below are halved.
    beliefs, to_sources = np.zeros(k), np.zeros(len(edges.sources))
    differences = np.zeros(len(edges.sources))
    for _ in range(iterations):
        to_symbols = np.tanh(beliefs[edges.sources] - to_sources)
        to_symbols[to_symbols == 0] = _NEARLY_NOTHING
        products = observed * np.multiply.reduceat(to_symbols, starts)
        before, differences = differences, np.repeat(products, edges.degrees) / to_symbols
        to_sources = np.arctanh(np.clip(differences, -_NEARLY_CERTAIN, _NEARLY_CERTAIN))
        beliefs = np.bincount(edges.sources, to_sources, k).astype(float, copy=False)
        if np.abs(differences - before).max() < _SETTLED:
            break
    return 2 * beliefs


@dataclass(frozen=True)
class _Frame:
    recipe: Recipe
    k: int
    symbols: int
    variance: float
    iterations: int

    def __call__(self, random: np.random.Generator) -> float:
        edges = Edges.unpack(Arrivals(self.recipe, self.k, 0, random).take(self.symbols))
        bits = random.integers(2, size=self.k)
        sent = 2 * np.bitwise_xor.reduceat(bits[edges.sources], edges.starts) - 1
        received = sent + random.normal(0, self.variance**0.5, self.symbols)
        beliefs = propagate(edges, -2 * received / self.variance, self.k, self.iterations)
        return float(np.mean((beliefs < 0) != bits))


def simulate_awgn(
    code: Code,
    k: int,
    overhead: float,
    snr: float,
    *,
    runs: int = 100,
    iterations: int = 100,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Advance | None = None,
) -> Estimate:
    """The bit error rate of k bits sent as `overhead` * k symbols of ±1.

    `snr` is 1 / σ² in decibels, for noise of variance σ².
    """
    check(k=k, overhead=overhead, snr=snr, iterations=iterations)
    frame = _Frame(code.recipe(k), k, max(1, round(overhead * k)), 10 ** (-snr / 10), iterations)
    return estimate_share(run_seeded(frame, runs, seed, _FRAMES_PER_JOB, executor, progress))
