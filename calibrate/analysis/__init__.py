"""What a model implies, before any data: R0, steady states, stability and sensitivity.

`complete.analyse` and `simulation.simulate` are the ways in. Nothing is imported here, so that a fit, which needs only
`reproduction`, does not wait for SALib.
"""
