"""The inner loops of coding: in C where it was built, else the NumPy twin."""

from typing import TYPE_CHECKING

from fountainnet._accelerate import native

__all__ = ["NATIVE", "Graph", "Solver", "allocate", "encode", "place"]

NATIVE = native("codes") is not None

if TYPE_CHECKING or NATIVE:
    from fountainnet.codes._native import Graph, Solver, allocate, encode, place
else:
    from fountainnet.codes.twin.graph import Graph
    from fountainnet.codes.twin.rows import allocate, encode, place
    from fountainnet.codes.twin.solver import Solver
