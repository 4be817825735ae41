"""Compiled stochastic simulation of a model's flows, in whole people. docs/stochastic.md gives the method."""

from calibrate.engine.stochastic.simulation import StochasticPaths, StochasticSolver, needs_population, years_without

__all__ = ["StochasticPaths", "StochasticSolver", "needs_population", "years_without"]
