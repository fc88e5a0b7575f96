"""Evolutionary search for degree tables. The overhead is 1.1 unless a claim says otherwise."""

from collections.abc import Iterator
from dataclasses import replace

from fountainnet.codes.catalog import Code, load_code
from fountainnet.codes.distributions import robust_soliton
from fountainnet.design import _studies
from fountainnet.design._estimate import complement
from fountainnet.design._failure import failure_probability
from fountainnet.design._objectives import FailureObjective
from fountainnet.design._optimize import Optimum, optimize
from fountainnet.design._papers.claims import Claim, at_most, beats, equals
from fountainnet.design._papers.reproduction import Reproduction, codes, grid
from fountainnet.design._searches import SEARCHES

TITLE = "A Practical Optimization Framework for the Degree Distribution in LT Codes"
TABLE_2 = {100: 0.8209, 400: 0.6556, 700: 0.4881, 1000: 0.3496}
_FIELD = "failure_probability"


def table_2(run: Reproduction) -> Iterator[Claim]:
    reports = [_studies.failure(codes("opt"), k, [1.1]) for k in TABLE_2]
    rows = [report.rows[0] for report in reports]
    run.save("opt-table2", replace(reports[0], rows=rows), draw=False)
    for row, (k, printed) in zip(rows, TABLE_2.items(), strict=True):
        yield equals(f"Table 2: failure probability at k = {k}", printed, row[_FIELD], 0.0002)


def _search(
    run: Reproduction,
    k: int,
    evaluations: int,
    overhead: float = 1.1,
    algorithm: str = "cmaes",
    tags: str = "fibonacci",
) -> Optimum:
    best = optimize(
        FailureObjective(k, overhead),
        algorithm=algorithm,
        tags=tags,
        evaluations=run.scaled(evaluations),
        seed=run.seed,
        executor=run.executor,
    )
    if best.interrupted:
        raise KeyboardInterrupt
    return best


def algorithms(run: Reproduction) -> Iterator[Claim]:
    found = {}
    for k in (100, 1000):
        optima = {name: _search(run, k, 2000, algorithm=name) for name in SEARCHES}
        run.save(f"opt-fig4-k{k}", _studies.convergence(optima, f"Best so far, k = {k}", _FIELD))
        found[k] = [optimum.value for optimum in optima.values()]
        yield at_most(f"CMA-ES reaches Table 2 at k = {k}", TABLE_2[k] + 0.001, found[k][0])
    spread = max(found[100]) - min(found[100])
    yield at_most(
        "Fig. 4: the three algorithms end alike at k = 100, by their spread", 0.005, spread
    )
    yield beats("Fig. 4: CMA-ES against PSO and PSGES at k = 1000", found[1000][0], found[1000][1:])


def overheads_and_tags(run: Reproduction) -> Iterator[Claim]:
    tuned = [
        replace(_search(run, 100, 1000, overhead).code, name=f"tuned for {overhead}")
        for overhead in (1.05, 1.1, 1.15, 1.2)
    ]
    run.save("opt-fig5", _studies.degrees(tuned, 100))
    failures = [failure_probability(code, 100, 1.1) for code in tuned]
    yield at_most(
        "Fig. 5: tables tuned for 1.05 to 1.2 are alike at k = 100, by their spread at 1.1",
        0.005,
        max(failures) - min(failures),
    )
    optima = {tags: _search(run, 100, 8000, tags=tags) for tags in ("full", "fibonacci")}
    run.save("opt-fig6", _studies.convergence(optima, "Best so far, k = 100", _FIELD))
    full, sparse = optima.values()
    yield beats("Fig. 6: full tags end below Fibonacci tags at k = 100", full.value, [sparse.value])
    needed = [
        next(tried for tried, value in optimum.history if value < optimum.value + 0.001)
        for optimum in (sparse, full)
    ]
    yield beats(
        "Fig. 6: evaluations until Fibonacci tags settle, against full", needed[0], needed[1:]
    )


def _control_group(k: int) -> list[Code]:
    """Robust solitons whose δ is Table 2's failure probability, and whose β is below, at and above
    1.1. The paper does not print the outer two."""
    delta, tried = TABLE_2[k], grid(0.002, 0.3, 0.001)
    sums = {c: sum(robust_soliton(k, c=c, delta=delta).values()) for c in tried}
    chosen = [min((abs(sums[c] - beta), c) for c in tried)[1] for beta in (1.05, 1.1, 1.2)]
    return [load_code(f"rsd:c={c},delta={delta}") for c in chosen]


def against_robust_solitons(run: Reproduction) -> Iterator[Claim]:
    for k in TABLE_2:
        chosen, draw = [*codes("opt"), *_control_group(k)], k in (100, 1000)
        ripples = run.save(f"opt-fig8-k{k}", _studies.ripple(chosen, k, [1.1]), draw=draw)
        if k == 100:
            ours, *others = (
                min(ripples.column("ripple_with_repeats", code=c.name)) for c in chosen
            )
            statement = "Fig. 8: the smallest ripple of the best robust soliton, against opt's"
            yield beats(f"{statement}, at k = 100", max(others), [ours])
        overheads = grid(1, 1.5, 0.05)
        poisson = run.save(f"opt-fig9-k{k}", _studies.failure(chosen, k, overheads), draw=draw)
        ours, *others = poisson.column(_FIELD, overhead=1.1)
        yield beats(f"Fig. 9: failure of opt against three robust solitons, k = {k}", ours, others)
        exact = run.simulator(1500).erasure(chosen, k, overheads=overheads)
        run.save(f"opt-fig10-k{k}", exact, draw=draw)
        ours, *others = (complement(rate) for rate in exact.column("success_rate", overhead=1.1))
        yield beats(f"Fig. 10: the same with exactly 1.1k symbols, k = {k}", ours, others)


STEPS = (table_2, algorithms, overheads_and_tags, against_robust_solitons)
