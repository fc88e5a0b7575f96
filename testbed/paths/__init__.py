"""Endless flows through one simulated bottleneck, to judge congestion control."""
