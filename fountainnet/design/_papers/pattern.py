"""Decoding by pattern recognition, on robust solitons with c = 0.02 and δ = 0.1, at 2% loss."""

from collections.abc import Iterator

from fountainnet.design._estimate import Estimate
from fountainnet.design._papers.claims import Claim, at_least, at_most, beats
from fountainnet.design._papers.reproduction import Reproduction, codes, grid
from fountainnet.design._report import Report

TITLE = "The paper on LT decoding with pattern recognition"
RSD, MBRSD = "rsd:c=0.02,delta=0.1", "mbrsd:c=0.02,delta=0.1"


def _study(run: Reproduction, k: int, runs: int, last: float, decoders: list[str]) -> Report:
    report = run.simulator(runs).erasure(
        codes(RSD, MBRSD), k, [0.02], decoders, grid(1, last, 0.25)
    )
    return run.save(f"pattern-k{k}", report)


def _patterns_help(report: Report, figure: str, overheads: list[float]) -> Iterator[Claim]:
    for overhead in overheads:
        found = _unrecovered(report, RSD, "pattern", overhead)
        peeled = [_unrecovered(report, code, "peel", overhead) for code in (RSD, MBRSD)]
        statement = f"unrecovered share of pattern at {overhead:g}, against peeling rsd and mbrsd"
        yield beats(f"{figure}: {statement}", found, peeled)


def _unrecovered(report: Report, code: str, decoder: str, overhead: float) -> Estimate:
    share: Estimate = report.value("unrecovered", code=code, decoder=decoder, overhead=overhead)
    return share


def _always_succeeds(report: Report, code: str, decoder: str, overhead: float) -> Claim:
    rate = report.value("success_rate", code=code, decoder=decoder, overhead=overhead)
    setting = f"{decoder} on {code.partition(':')[0]} at {overhead:g}, k = {report.rows[0]['k']}"
    # A plotted 100% is read as anything that rounds to it.
    return at_least(f"Fig. 5: 100% success of {setting}", 0.995, rate)


def short_blocks(run: Reproduction) -> Iterator[Claim]:
    report = _study(run, 32, 10_000, 3.25, ["peel", "pattern", "subset", "inactivation"])
    yield from _patterns_help(report, "Fig. 3, k = 32", [1.25, 2])
    found, exact = (_unrecovered(report, RSD, each, 1.5) for each in ("pattern", "inactivation"))
    statement = "Fig. 3: pattern is like Gaussian elimination at 1.5, leaving at most twice as much"
    yield at_most(statement, 2 * exact.mean, found)
    yield _always_succeeds(report, RSD, "pattern", 2.75)
    yield _always_succeeds(report, MBRSD, "peel", 3.25)


def long_blocks(run: Reproduction) -> Iterator[Claim]:
    report = _study(run, 256, 3000, 2, ["peel", "pattern"])
    yield from _patterns_help(report, "Fig. 4, k = 256", [1.25, 1.5])
    found, peeled = (_unrecovered(report, MBRSD, each, 1.25) for each in ("pattern", "peel"))
    yield beats(
        "Fig. 4: the same for pattern on mbrsd at 1.25, against peeling it", found, [peeled]
    )
    yield _always_succeeds(report, RSD, "pattern", 1.5)
    yield _always_succeeds(report, MBRSD, "peel", 1.75)


STEPS = (short_blocks, long_blocks)
