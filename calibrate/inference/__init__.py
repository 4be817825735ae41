"""From a study to estimates and a posterior.

`density` turns a study into a log density. The algorithms in `optimise` and `mcmc` know only that density, and never
change it. `estimates` and `posterior` run them for a study, and say what the outcome means.
"""
