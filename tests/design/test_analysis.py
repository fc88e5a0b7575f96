from math import comb, exp, prod

import numpy as np
import pytest
from scipy.stats import binom, poisson

from fountainnet.codes.kernels import Solver
from fountainnet.codes.method import Method
from fountainnet.design import _connections, _ripple, failure_probability, load_code, simulate
from fountainnet.design._awgn import Edges
from fountainnet.design._degrees import degree_shares, mean_degree
from fountainnet.design._simulation import Arrivals


def shares_of(name, k):
    return degree_shares(load_code(name).recipe(k), k)


@pytest.mark.parametrize(
    ("k", "printed"), [(100, 0.8209), (400, 0.6556), (700, 0.4881), (1000, 0.3496)]
)
def test_table_2(k, printed):
    assert failure_probability(load_code("opt"), k, 1.1) == pytest.approx(printed, abs=0.0002)


def binomial_programme(shares, n, steps):
    """Eq. 8 of the optimisation paper, term by term."""
    k = len(shares) - 1
    ripple = binom.pmf(np.arange(k + 1), k, 1 - exp(-n * shares[1] / k))
    for u in range(k, k - steps + 1, -1):
        q = 1 - exp(-sum(n * shares[d] * comb(k - u, d - 2) / comb(k, d) for d in range(2, k + 1)))
        sizes = np.arange(1, u + 1)[:, None]
        after = ripple[1:] @ binom.pmf(np.arange(u) - sizes + 1, u - sizes, q)
        after[0] += ripple[0]
        ripple = after
    return ripple[0]


@pytest.mark.parametrize(
    ("name", "k", "overhead", "recover"),
    [
        ("rsd", 1, 1.1, 1),
        ("isd", 2, 1.5, 1),
        ("rsd", 40, 1.3, 1),
        ("rsd", 40, 1.3, 0.8),
        ("bdd", 30, 0.7, 1),
        ("bdd", 60, 5, 1),
        ("sisd", 50, 1.2, 0.5),
    ],
)
def test_the_convolution_equals_the_papers_programme(name, k, overhead, recover):
    expected = binomial_programme(shares_of(name, k), overhead * k, round(recover * k))
    found = failure_probability(load_code(name), k, overhead, recover=recover)
    assert found == pytest.approx(expected, rel=1e-6)


def test_partial_recovery_agrees_with_the_real_decoder():
    code, k, random, failures = load_code("raptor"), 60, np.random.default_rng(1), 0
    recipe = code.recipe(k)
    for _ in range(2000):
        solver = Solver(k, Method.PEEL)
        solver.add(Arrivals(recipe, k, 0, random).take(random.poisson(1.6 * k)))
        failures += solver.recovered < 0.9 * k
    assert failures / 2000 == pytest.approx(
        failure_probability(code, k, 1.6, recover=0.9), abs=0.04
    )


def test_degrees_above_k_are_spread_as_the_encoder_spreads_them():
    recipe = load_code("bdd").recipe(6)
    drawn = Edges.unpack(Arrivals(recipe, 6, 0, np.random.default_rng(1)).take(20_000)).degrees
    assert np.bincount(drawn) / 20_000 == pytest.approx(degree_shares(recipe, 6), abs=0.01)


def test_release_probability_is_eq_10():
    k, shares = 12, shares_of("rsd", 12)

    def released(i, u):
        kept = prod(k - (u + 1) - j for j in range(i - 2))
        return i * (i - 1) * u * kept / prod(k - j for j in range(i))

    later = [
        sum(shares[i] * released(i, u) for i in range(2, k - u + 2)) for u in range(k - 1, 0, -1)
    ]
    assert _ripple.release_probability(shares) == pytest.approx([shares[1], *later])


def test_the_ideal_soliton_keeps_a_ripple_of_one():
    assert _ripple.ripple_with_repeats(shares_of("isd", 200), 1) == pytest.approx(1, abs=1e-3)


def test_ripple_evolution_is_eq_4():
    k, shares = 80, shares_of("sf-drs", 80)
    counts, expected = 1.3 * k * shares, []
    for left in range(k, 10, -1):
        expected.append(counts[1])
        moved = counts * np.arange(k + 1) / left
        ripple = counts[1] - 1 + 2 * (left - counts[1]) / (left * (left - 1)) * counts[2]
        counts = counts - moved + np.append(moved[1:], 0)
        counts[1] = ripple
    assert _ripple.ripple_without_repeats(shares, 1.3)[:70] == pytest.approx(expected)


@pytest.mark.parametrize("loss", [0, 0.4])
def test_uniform_balls_are_poisson_at_any_loss(loss):
    shares = _connections.ball_bin(3000, 1000, 1, loss)
    assert shares == pytest.approx(poisson.pmf(np.arange(len(shares)), 3), abs=5e-4)


@pytest.mark.parametrize(("tournament", "loss"), [(2, 0), (5, 0), (5, 0.3)])
def test_the_ball_bin_model_predicts_the_encoder(tournament, loss):
    recipe, random = load_code("sisd", tournament).recipe(1000), np.random.default_rng(1)
    model = _connections.source_degrees(recipe, 1000, 1.1, loss)
    blocks = [Edges.unpack(Arrivals(recipe, 1000, loss, random).take(1100)) for _ in range(60)]
    counts = np.concatenate([np.bincount(block.sources, minlength=1000) for block in blocks])
    assert np.bincount(counts, minlength=len(model)) / len(counts) == pytest.approx(model, abs=0.02)
    if not loss:
        connections = 1.1 * mean_degree(recipe, 1000)
        bound = _connections.tournament_isolation_bound(connections, tournament)
        assert model[0] < bound < _connections.uniform_isolation(connections)


def test_guidelines_for_the_tournament():
    assert _connections.tournament_guideline(1000) == pytest.approx(7.41, abs=0.01)
    assert _connections.matching_tournament(1000, 2.6) == pytest.approx(4.68, abs=0.01)
    assert _connections.tournament_guideline(15) is None
    assert _connections.matching_tournament(1000, 1) is None


@pytest.mark.parametrize(("tournament", "loss"), [(1, 0), (5, 0.3)])
def test_the_and_or_tree_predicts_what_peeling_leaves(tournament, loss):
    code = load_code("sisd", tournament)
    tree = _connections.AndOrTree.of(code.recipe(1000), 1000, 1.1, loss)
    seen = simulate(code, 1000, loss=loss, decoder="peel", runs=60, overheads=[1.1])
    assert tree.unrecovered() == pytest.approx(seen.unrecovered(1.1).mean, rel=0.25)
