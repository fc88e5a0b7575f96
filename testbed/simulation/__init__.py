"""The real ends of the protocol, on a simulated clock, link and disk."""

from testbed.simulation.world import World

__all__ = ["World"]
