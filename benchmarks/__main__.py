import argparse
import sys

from benchmarks import congestion_cases, core_cases, local_cases, network_cases, peeling
from benchmarks.report import Report
from testbed.network import unavailable

CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        core_cases.codec,
        network_cases.clean,
        network_cases.lossy,
        network_cases.heavy_loss,
        network_cases.long_path,
        network_cases.groups,
        network_cases.loss_sweep,
        local_cases.loopback,
        local_cases.start_up,
        local_cases.larger,
        local_cases.many_files,
        network_cases.more_receivers,
        network_cases.unequal,
        network_cases.keyed,
        congestion_cases.sharing,
        congestion_cases.hard_links,
        congestion_cases.sweep,
        congestion_cases.one_run,
        network_cases.mirrors,
        local_cases.overhead,
        local_cases.proxy_capacity,
        core_cases.thousand,
        peeling.peeling,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--out", default="build/bench", help="the folder for results and plots")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - CASES.keys():
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    if reason := unavailable():
        sys.exit(reason)
    report = Report(arguments.out)
    for name in arguments.cases or CASES:
        CASES[name](report)
