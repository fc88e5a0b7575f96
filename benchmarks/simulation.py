"""Times 10,000 peeling runs at k = 1000, and compares the C kernels with their Python twin.

Each figure is the wall time of a whole `fnet design simulate` command, start-up included.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from statistics import median

TARGET_SECONDS = 10
RUNS = 10_000


def timed(code: str, runs: int, twin: bool) -> tuple[float, float]:
    """Seconds, and the mean overhead."""
    command = [sys.executable, "-m", "fountainnet", "design", "simulate", "--json"]
    command += ["--code", code, "--k", "1000", "--decoder", "peel", "--runs", str(runs)]
    environment = os.environ | {"FNET_PURE_PYTHON": str(int(twin))}
    start = time.perf_counter()
    output = subprocess.check_output(command, env=environment)
    return time.perf_counter() - start, json.loads(output)["mean_overhead"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--code", default="rsd")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--twin-runs", type=int, default=182, help="the twin is too slow for all")
    arguments = parser.parse_args()

    repeats = [timed(arguments.code, RUNS, twin=False) for _ in range(arguments.repeats)]
    times = [seconds for seconds, _ in repeats]
    print(
        f"C: {RUNS} runs of {arguments.code} in {median(times):.2f} s "
        f"(from {min(times):.2f} to {max(times):.2f}), mean overhead {repeats[0][1]:.4f}"
    )
    twin_seconds, twin_overhead = timed(arguments.code, arguments.twin_runs, twin=True)
    ratio = (twin_seconds / arguments.twin_runs) / (median(times) / RUNS)
    print(
        f"twin: {arguments.twin_runs} runs in {twin_seconds:.2f} s, {ratio:.0f} times as long a run"
    )
    if timed(arguments.code, arguments.twin_runs, twin=False)[1] != twin_overhead:
        print("the twin and the C kernels disagree")
        return 1
    met = median(times) < TARGET_SECONDS
    print(f"target of {TARGET_SECONDS} s: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
