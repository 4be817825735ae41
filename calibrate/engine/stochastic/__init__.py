"""Compiled stochastic simulation of a model's flows, in whole people. docs/stochastic.md gives the method."""

from calibrate.engine.stochastic.simulation import (
    Particles,
    Stepping,
    StochasticPaths,
    StochasticSolver,
    check_countable,
    needs_population,
    years_without,
)

__all__ = [
    "Particles",
    "Stepping",
    "StochasticPaths",
    "StochasticSolver",
    "check_countable",
    "needs_population",
    "years_without",
]
