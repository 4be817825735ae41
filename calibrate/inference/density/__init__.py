"""A study as a log density of its fitted parameters, and the protocols through which algorithms see it."""
