"""Analysis, simulation and optimisation of fountain codes."""
