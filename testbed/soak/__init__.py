"""Whole transfers under faults, where one seed decides everything. `make soak` runs many."""

from fountainnet import _accelerate

_accelerate.THREADS = 1  # or the order of system calls would depend on the host's scheduler
