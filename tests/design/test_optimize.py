import numpy as np
import pytest

from fountainnet._errors import UsageError
from fountainnet.design import (
    FailureObjective,
    OverheadObjective,
    failure_probability,
    load_code,
    optimize,
    simulate,
)
from fountainnet.design._degrees import mean_degree
from fountainnet.design._searches import SEARCHES, turn
from fountainnet.design._space import TableSpace, tags_for


def test_cmaes_reaches_the_papers_optimum_from_equal_weights():
    best = optimize(FailureObjective(100, 1.1), evaluations=800)
    assert best.history[0][1] > 0.999
    assert best.value <= 0.822
    assert failure_probability(best.code, 100, 1.1) == pytest.approx(best.value)


@pytest.mark.parametrize("name", SEARCHES)
def test_each_search_finds_the_bottom_of_a_bowl(name):
    bottom = np.array([0.2, 0.9, 0.5, 0.4])
    search = SEARCHES[name](np.ones(4), 0.3, None, np.random.default_rng(1))
    for _ in range(80):
        if len(places := search.ask()):
            search.tell(((places - bottom) ** 2 * [1, 10, 100, 1]).sum(axis=1))
    assert search.centre() == pytest.approx(bottom, abs=0.03)


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_search_follows_its_seed(algorithm):
    first, again, other = (
        optimize(FailureObjective(20, 1.3), algorithm=algorithm, evaluations=40, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first == again
    assert first.table != other.table


def test_psges_turns_the_longest_axis_towards_the_best():
    axes = np.array([[1.0, 0, 0]] * 3)
    turned = turn(2 * axes, axes, np.array([[0, 3.0, 4], [5, 0, 0], [0, 0, 0]]))
    assert turned == pytest.approx(np.array([[0, 1.2, 1.6], [2, 0, 0], [2, 0, 0]]))


def test_a_simulated_search_improves_on_fresh_seeds_and_heeds_the_price():
    def tuned(price):
        objective = OverheadObjective(40, [0, 0.3], 3, "peel", price, runs=12)
        return optimize(objective, evaluations=160).code

    free, priced = tuned(0), tuned(0.5)
    assert free.tournament == 3
    assert simulate(free, 40, loss=0.15, decoder="peel", runs=200).overhead.high < 1.45
    assert mean_degree(priced.recipe(40), 40) < mean_degree(free.recipe(40), 40)


def test_an_interrupt_returns_the_best_so_far(tmp_path):
    seen = []

    def progress(best):
        seen.append(best)
        if len(seen) == 4:
            raise KeyboardInterrupt

    best = optimize(FailureObjective(30, 1.2), progress=progress)
    assert best.interrupted
    assert best.value == seen[-1].value < seen[0].value
    best.save(tmp_path / "best.json")
    assert load_code(tmp_path / "best.json").recipe(30) == best.code.recipe(30)


def test_a_search_can_start_from_a_code():
    best = optimize(FailureObjective(100, 1.1), start=load_code("opt"), evaluations=1)
    assert best.value == pytest.approx(0.821, abs=0.001)


def test_tags():
    assert tags_for("fibonacci", 100) == [1, 2, 3, 5, 8, 13, 21, 34]
    assert tags_for("fibonacci", 1000)[-1] == 377
    assert tags_for("full", 100) == list(range(1, 51))
    assert tags_for([9, 3, 3], 10) == [1, 3, 9]


def test_every_vector_is_a_table_within_the_limits():
    space = TableSpace([1, 2, 10, 400], 0.02, 6)
    for vector in ([0, 0, 0, 0], [0, 0, 0, 1], [1, -9, 1, 0], [1e6, 0, 0, -1e7]):
        table = space.table(np.array(vector, float))
        assert sum(table.values()) == pytest.approx(1, abs=1e-5)
        assert table[1] >= 0.02
        assert sum(degree * share for degree, share in table.items()) == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "anneal"},
        {"tags": "primes"},
        {"tags": [2, 31]},
        {"tags": [1]},
        {"evaluations": 0},
        {"population": 1},
        {"min_degree_one": 0},
        {"mean_degree": 1},
        {"seed": -1},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(UsageError):
        optimize(FailureObjective(30, 1.1), **settings)
