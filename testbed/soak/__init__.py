"""Whole transfers under faults, where one seed decides everything. `make soak` runs many."""
