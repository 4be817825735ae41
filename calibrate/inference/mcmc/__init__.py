"""Markov chain Monte Carlo (MCMC) with emcee, for any `LogDensity`."""
