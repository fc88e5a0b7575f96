"""Simulated links and private networks, shared by the tests and the benchmarks."""
