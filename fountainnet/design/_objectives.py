"""What an optimiser minimises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import exp
from typing import ClassVar

import numpy as np

from fountainnet._errors import UsageError
from fountainnet.codes.method import Method
from fountainnet.codes.recipe import Recipe
from fountainnet.design._checks import check
from fountainnet.design._degrees import mean_degree
from fountainnet.design._failure import log_outcomes
from fountainnet.design._simulation import Trial

_WORST_ODDS = 1e6


@dataclass(frozen=True)
class FailureObjective:
    """`failure_probability` at an overhead: peeling, with uniform selection."""

    k: int
    overhead: float
    recover: float = 1.0

    tournament: ClassVar[int] = 1
    _noisy: ClassVar[bool] = False
    _evaluations: ClassVar[int] = 4000

    def __post_init__(self) -> None:
        check(k=self.k, overhead=self.overhead, recover=self.recover)

    def _score(self, table: Mapping[int, float], seed: Sequence[int]) -> float:
        # Log odds rank tables as the probability does, and still do where it rounds to 1.
        recipe = Recipe.from_shares(table)
        failure, success = log_outcomes(recipe, self.k, self.overhead, self.recover)
        return max(min(failure - success, _WORST_ODDS), -_WORST_ODDS)

    def _value(self, score: float) -> float:
        return exp(-np.logaddexp(0, -score))


@dataclass(frozen=True)
class OverheadObjective:
    """Simulated overhead, plus `xor_price` for each XOR that a source symbol takes to encode and
    decode. The `runs` of one evaluation are shared equally between the loss rates."""

    k: int
    losses: Sequence[float] = (0.0,)
    tournament: int = 5
    decoder: str = "inactivation"
    xor_price: float = 0.0
    runs: int = 100

    _noisy: ClassVar[bool] = True
    _evaluations: ClassVar[int] = 1500

    def __post_init__(self) -> None:
        check(k=self.k, xor_price=self.xor_price, runs=self.runs)
        if not self.losses:
            raise UsageError("the objective needs at least one loss rate")
        for loss in self.losses:
            check(loss=loss)
        Method.named(self.decoder)
        Recipe.from_shares({1: 1}, self.tournament)

    def _score(self, table: Mapping[int, float], seed: Sequence[int]) -> float:
        recipe, random = Recipe.from_shares(table, self.tournament), np.random.default_rng(seed)
        # Hopeless tables are cut short, and ranked by how much they left unrecovered.
        k, method = self.k, Method.named(self.decoder)
        trials = [Trial(recipe, k, loss, method, 2 * k + 50) for loss in self.losses]
        repeats = -(-self.runs // len(trials))
        received, decoding, _, recovered = np.array([t(random) for t in trials * repeats]).T
        encoding = received * (mean_degree(recipe, k) - 1)
        decoding = np.where(recovered == k, decoding, 2 * encoding)
        symbols = received + k - recovered
        return float(np.mean(symbols + self.xor_price * (encoding + decoding))) / k

    def _value(self, score: float) -> float:
        return score


Objective = FailureObjective | OverheadObjective
