"""What a model implies, before any data: R0, equilibria, stability and sensitivity.

Nothing here is compiled, so a model is analysed at once. Nothing is imported here either, so that a fit, which needs
only `r0`, does not wait for SALib.
"""
