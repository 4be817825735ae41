"""Disease-free and endemic equilibria and cycles, their stability, and bifurcations."""
