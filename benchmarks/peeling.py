"""10,000 peeling runs at k = 1000, in C and in the Python twin, as whole commands."""

import json
import os
import subprocess
import time

from benchmarks.measure import FNET, median_of

RUNS, TWIN_RUNS = 10_000, 100


def _simulate(runs, twin=False):
    """Seconds, and the mean overhead."""
    command = [FNET, "design", "simulate", "--json", "--code", "rsd", "--k", "1000"]
    command += ["--decoder", "peel", "--runs", str(runs)]
    began = time.monotonic()
    output = subprocess.check_output(command, env=os.environ | {"FNET_PURE_PYTHON": str(int(twin))})
    return time.monotonic() - began, json.loads(output)["mean_overhead"]


def peeling(report):
    seconds = median_of(lambda: _simulate(RUNS)[0])
    twin_seconds, twin_overhead = _simulate(TWIN_RUNS, twin=True)
    if _simulate(TWIN_RUNS)[1] != twin_overhead:
        raise AssertionError("the twin and the C kernels disagree")
    ratio = (twin_seconds / TWIN_RUNS) / (seconds / RUNS)
    rows = [[f"{seconds:.2f}", f"{ratio:.0f} times as long a run"]]
    report.table("10,000 peeling runs of rsd at k = 1000", ["Seconds", "The twin takes"], rows)
