"""Solvers for ordinary differential equations, and for their steady and periodic states."""
