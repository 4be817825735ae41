"""A model's equations as numpy functions, with an integrator and a steady-state search that need no compiling."""
