"""Inference for a study whose likelihood is estimated by a particle filter. docs/stochastic.md gives the methods."""
