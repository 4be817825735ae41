"""Maximum likelihood, standard errors and profile likelihoods, for any `LeastSquares` density."""
