from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from calibrate.inference.posterior.prior_sensitivity import PriorSensitivity
from calibrate.study.priors import Fitted, parse_prior


def test_the_noise_of_many_priors_does_not_pass_for_their_influence():
    """The data fix `level` and the sum of the steps, and leave each step to its prior."""
    rng, prior = np.random.default_rng(0), parse_prior("normal(0, 1)")
    steps = [Fitted(f"step_{number}", prior, generated=True) for number in range(600)]
    drift = SimpleNamespace(steps=steps, sd=sympy.S.One)
    study = SimpleNamespace(fitted={each.name: each for each in (Fitted("level", prior), *steps)}, drifts={"m": drift})
    draws = rng.standard_normal((601, 800)).repeat(2, axis=1)  # as a sampler repeats its rejected draws
    draws[0] *= 0.1
    draws[1:] -= 0.9 * draws[1:].mean(axis=0)
    sensitivity = PriorSensitivity(study, dict(zip(study.fitted, draws, strict=True)))
    assert sensitivity.verdict(draws[0], "level").kind == sensitivity.verdict(draws[1:].sum(axis=0)).kind == "data"
    assert str(sensitivity.verdict(draws[1], "step_0")) == "fixed by its prior"
    mixed = sensitivity.verdict(10 * draws[0] + draws[1])
    assert str(mixed) == "fixed partly by the data and partly by the prior of the drift of m"
    assert mixed.prior_share == pytest.approx(0.5, abs=0.12)
