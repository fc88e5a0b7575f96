"""Scale-free codes with a decreasing ripple. SF-DRS1 is `sf-drs`; SF-DRS2 has gamma = 1.9."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fountainnet.codes.distributions import decreasing_ripple
from fountainnet.design import _studies
from fountainnet.design._degrees import mean_degree
from fountainnet.design._estimate import complement
from fountainnet.design._papers.claims import Claim, at_least, at_most, beats, equals, falls
from fountainnet.design._papers.reproduction import Reproduction, codes, grid

TITLE = "A Novel Luby Transform Code with Improved Ripple Size"
FIRST, SECOND = "sf-drs", "sf-drs:gamma=1.9"
# No ripple can exceed the sources that are left, so the very end says nothing about a code.
_LAST_STEPS = 10


def degrees(run: Reproduction) -> Iterator[Claim]:
    run.save("sf-drs-fig2", _studies.degrees(codes(SECOND, "drs", "sf"), 1000))
    total = sum(decreasing_ripple(1000, r=20, n=1049).values())
    yield equals("Eq. 2, corrected, sums to 1 at n = 1049 and R = 20", 1, total, 0.001)
    printed = {
        ("drs", 1000): 15.32,
        ("drs", 2000): 17.56,
        (FIRST, 1000): 13.84,
        (FIRST, 2000): 15.41,
    }
    for (name, k), degree in printed.items():
        ours = mean_degree(codes(name)[0].recipe(k), k)
        yield equals(f"Mean degree of {name} at k = {k}", degree, ours, 0.1)


def ripple(run: Reproduction) -> Iterator[Claim]:
    report = _studies.ripple(codes(FIRST, SECOND, "rsd"), 1000, [1.05, 1.1])
    run.save("sf-drs-fig3", replace(report, panels=("ripple",)))

    def sizes(name: str, overhead: float) -> list[float]:
        return report.column("ripple", code=name, overhead=overhead)[:-_LAST_STEPS]

    smallest = min(sizes(FIRST, 1.1)), min(sizes(SECOND, 1.1))
    yield at_least("Fig. 3: smallest ripple of both SF-DRS codes at overhead 1.1", 1, *smallest)
    yield at_least("Fig. 3: smallest ripple of sf-drs at 1.05", 1, min(sizes(FIRST, 1.05)))
    yield at_most("Fig. 3: smallest ripple of rsd at 1.05", 1, min(sizes("rsd", 1.05)))
    course = np.array(sizes(FIRST, 1.1))
    rise = float((course - np.minimum.accumulate(course)).max())
    yield at_most("Fig. 3: the ripple of sf-drs only falls at 1.1, by its largest rise", 1, rise)


def decoding(run: Reproduction) -> Iterator[Claim]:
    chosen = codes(FIRST, SECOND, "drs", "sf", "sf:gamma=1.9")
    reports = {
        k: run.simulator(1500).erasure(
            chosen[: 3 if k == 500 else 5], k, overheads=grid(1, 1.24, 0.02)
        )
        for k in (500, 1000, 2000)
    }
    run.save("sf-drs-fig4", reports[1000])
    run.save("sf-drs-fig5", reports[2000])
    first, second, drs, free_first, free_second = (
        complement(rate) for rate in reports[1000].column("success_rate", overhead=1.12)
    )
    yield beats("Fig. 4: failure of sf-drs at overhead 1.12, against drs", first, [drs])
    yield beats("Fig. 4: the same against sf", first, [free_first])
    yield beats("Fig. 4: the same against sf, both with gamma = 1.9", second, [free_second])
    rates = [
        reports[2000].value("success_rate", code=c, overhead=1.16) for c in (FIRST, SECOND, "sf")
    ]
    yield at_least(
        "Fig. 5: 99% success of both SF-DRS codes and sf at 1.16, k = 2000", 0.985, *rates
    )

    rows = [row for report in reports.values() for row in report.rows if row["overhead"] == 1]
    means = replace(reports[500], title="Peeling", rows=rows, x="k", panels=("mean_overhead",))
    run.save("sf-drs-fig6", means)
    yield falls(
        "Fig. 6: mean overhead of sf-drs at k = 500, 1000, 2000",
        means.column("mean_overhead", code=FIRST),
    )
    for k in reports:
        first, second, drs = means.column("mean_overhead", k=k)[:3]
        order = "sf-drs:gamma=1.9, drs" if k == 500 else "drs, sf-drs:gamma=1.9"
        values = [second, drs, first] if k == 500 else [drs, second, first]
        yield falls(f"Fig. 6: mean overhead of {order} and sf-drs at k = {k}", values)


STEPS = (degrees, ripple, decoding)
