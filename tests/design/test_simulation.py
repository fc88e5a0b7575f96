from concurrent.futures import Executor, Future
from itertools import product
from math import isnan, sqrt
from pathlib import Path

import numpy as np
import pytest

from fountainnet._errors import UsageError
from fountainnet.design import Code, load_code, simulate, simulate_awgn
from fountainnet.design._awgn import Edges, propagate
from fountainnet.design._estimate import estimate_mean, estimate_rate, estimate_share
from fountainnet.design._simulation import Arrivals

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


# From an independent simulation, whose means are good to a fortieth of the deviation.
@pytest.mark.parametrize(
    ("name", "loss", "mean", "deviation"),
    [
        ("rsd:c=0.1,delta=0.5", 0, 1.175, 0.033),
        ("rsd:c=0.02,delta=0.1", 0, 1.140, 0.077),
        ("mbrsd:c=0.02,delta=0.1", 0, 1.117, 0.047),
        ("bdd", 0, 1.106, 0.032),
        ("opt", 0, 1.088, 0.035),
        ("opd", 0, 1.120, 0.032),
        ("drs:n=1049,R=20", 0, 1.113, 0.053),
        ("sf:gamma=2.0", 0, 1.135, 0.042),
        ("sf-drs:gamma=2.0", 0, 1.099, 0.032),
        ("sisd", 0, 1.078, 0.030),
        ("sisd", 0.1, 1.276, 0.177),
        ("cdd1", 0, 1.072, 0.018),
        ("cdd1", 0.3, 1.097, 0.048),
    ],
)
def test_peeling_overhead_is_the_reference_value(name, loss, mean, deviation):
    found = simulate(load_code(name), 1000, loss=loss, decoder="peel", runs=150)
    error = deviation * sqrt(1 / 150 + 1 / 40**2)
    assert found.overhead.mean == pytest.approx(mean, abs=3.5 * error)


@pytest.mark.parametrize(
    ("k", "runs", "means"), [(32, 1000, (1.50, 1.34, 1.16)), (256, 300, (1.27, 1.23, 1.02))]
)
def test_each_decoder_needs_the_reference_overhead(k, runs, means):
    code = load_code("rsd:c=0.02,delta=0.1")
    peel, pattern, exact = (
        simulate(code, k, decoder=decoder, runs=runs)
        for decoder in ("peel", "pattern", "inactivation")
    )
    assert [each.overhead.mean for each in (peel, pattern, exact)] == pytest.approx(means, abs=0.04)
    # The seed gives every decoder the same symbols.
    subset = simulate(code, k, decoder="subset", runs=40).received
    assert np.all((exact.received[:40] <= subset) & (subset <= peel.received[:40]))
    assert np.all((exact.received <= pattern.received) & (pattern.received <= peel.received))


class SubmitOnly(Executor):
    jobs = 0

    def submit(self, function, /, *arguments):
        self.jobs += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_the_seed_alone_decides_the_result():
    code, executor, done = load_code("cdd1"), SubmitOnly(), []
    here = simulate(code, 200, loss=0.2, runs=400, seed=5)
    there = simulate(
        code,
        200,
        loss=0.2,
        runs=400,
        seed=5,
        overheads=[1],
        executor=executor,
        progress=done.append,
    )
    assert np.array_equal(here.received, there.received)
    assert executor.jobs == len(done) > 1
    assert sum(done) == 400
    other = simulate(code, 200, loss=0.2, runs=50, seed=6)
    assert not np.array_equal(here.received[:50], other.received)


def test_degree_one_alone_is_the_coupon_collector():
    found = simulate(Code.from_table("copies", {1: 1}), 20, loss=0.95, runs=600, overheads=[1, 2])
    assert found.overhead.low < sum(1 / n for n in range(1, 21)) < found.overhead.high
    assert found.unrecovered(2).mean == pytest.approx(0.95**40, abs=0.01)
    assert found.success_rate(1).mean == 0 < found.success_rate(4).mean < 1
    assert found.encode_xors.mean == found.decode_xors.mean == 0
    with pytest.raises(UsageError, match="not among"):
        found.unrecovered(3)


def test_a_code_that_cannot_finish_is_given_up():
    found = simulate(Code.from_table("even", {2: 1}), 10, runs=3)
    assert found.unfinished == 3
    assert found.success_rate(1000).mean == 0
    assert isnan(found.decode_xors.mean)


def test_counters_restart_as_a_senders_do():
    # Tournaments this large visit every source in turn, which leaves 256 = 25 * 10 + 6.
    recipe = Code.from_table("turns", {1: 1}, 64).recipe(10)
    sources = Edges.unpack(Arrivals(recipe, 10, 0, np.random.default_rng(1)).take(266)).sources
    assert sorted(sources[256:]) == list(range(10))


def test_intervals():
    assert estimate_rate(8, 10) == pytest.approx((0.8, 0.4902, 0.9433), abs=1e-4)
    assert estimate_mean(np.array([4, 6, 4, 6])) == pytest.approx((5, 3.8684, 6.1316), abs=1e-4)
    assert estimate_share(np.zeros(100)).high == pytest.approx(0.037, abs=1e-3)
    assert isnan(estimate_mean(np.ones(1)).low)


def test_the_default_table_is_the_optimisers_file():
    assert load_code().recipe(1000) == load_code(EXAMPLES / "default.json").recipe(1000)


@pytest.mark.parametrize("loss", [0, 0.5])
def test_the_default_code_is_tight_and_cheaper_than_the_untuned_one(loss):
    tuned = simulate(load_code(), 1000, loss=loss, runs=250)
    untuned = simulate(load_code(EXAMPLES / "untuned.csv", 5), 1000, loss=loss, runs=250)
    assert tuned.overhead.mean < 1.0025
    assert tuned.encode_xors.mean < untuned.encode_xors.mean
    assert tuned.decode_xors.high < untuned.decode_xors.low


@pytest.mark.parametrize("k", [1, 2, 7, 30, 100, 300])
def test_the_default_code_needs_few_extra_symbols_in_a_short_block(k):
    assert simulate(load_code(), k, loss=0.1, runs=150).received.mean() < k + 3.5


def test_the_lossy_example_beats_cdd1():
    def overhead(code):
        found = (simulate(code, 1000, loss=p, decoder="peel", runs=150) for p in (0, 0.15, 0.3))
        return sum(each.overhead.mean for each in found)

    assert overhead(load_code(EXAMPLES / "peel-lossy.json")) < overhead(load_code("cdd1"))


def test_belief_propagation_is_exact_on_a_tree():
    rows = [[0], [0, 1], [1, 2, 3], [2], [3]]
    channel = np.array([0.8, -1.5, 2.0, 0.3, -2.2])
    odds = np.zeros((5, 2))
    for bits in product((0, 1), repeat=5):
        sent = np.array([sum(bits[source] for source in row) % 2 for row in rows])
        odds[range(5), bits] += np.exp(-channel @ sent)
    edges = Edges(np.concatenate(rows), np.array([len(row) for row in rows]))
    assert propagate(edges, channel, 5, 20) == pytest.approx(np.log(odds[:, 0] / odds[:, 1]))


def test_snr_is_one_over_the_noise_variance():
    # Each bit is sent once, so the error rate is Q(1 / sigma), and sigma is 0.5 at 6.02 dB.
    once = Code.from_table("once", {1: 1}, memory=True)
    assert simulate_awgn(once, 500, 1, 6.02, runs=60).mean == pytest.approx(0.02275, abs=0.003)


def test_the_error_rate_falls_with_snr_and_with_overhead():
    def errors(overhead, snr):
        return simulate_awgn(load_code("ndd"), 300, overhead, snr, runs=12, iterations=50)

    poor = errors(1.4, 2)
    assert errors(1.4, 6).high < poor.low / 3
    assert errors(2.4, 2).high < poor.low
