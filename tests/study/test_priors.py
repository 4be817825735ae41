import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calibrate import InputError
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.study.priors import fitted_parameter, parse_prior
from calibrate.study.schema import FitEntry

PRIORS = {
    "normal(2, 0.5)": stats.norm(2, 0.5),
    "lognormal(log(3), 0.4)": stats.lognorm(0.4, scale=3),
    "beta(2, 5)": stats.beta(2, 5),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "exponential(5)": stats.expon(scale=0.2),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "uniform(-1, 0)": stats.uniform(-1, 1),
    "loguniform(1e-3, 10)": stats.loguniform(1e-3, 10),
}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(list(PRIORS)), st.none() | st.floats(0.05, 0.4), st.none() | st.floats(0.6, 0.95))
def test_the_density_in_unbounded_coordinates_is_the_prior_cut_at_its_bounds(text, below, above):
    known = PRIORS[text]
    bounds = {key: float(known.ppf(share)) for key, share in (("lower", below), ("upper", above)) if share}
    fitted = fitted_parameter("x", FitEntry(prior=text, **bounds), None)
    transform, shares = ParameterTransform([fitted]), np.linspace(0.1, 0.9, 2001)
    values = known.ppf((below or 0) + shares * ((above or 1) - (below or 0)))
    assert fitted.quantile(shares) == pytest.approx(values)
    points = transform.unconstrain(values[:, None])
    assert transform.constrain(points)[:, 0] == pytest.approx(values)
    # Equal shares of the prior must hold equal mass.
    masses = np.exp(transform.log_priors(points)[1:-1, 0]) * np.abs(points[2:, 0] - points[:-2, 0])
    assert masses == pytest.approx(masses[0], rel=1e-3)


@pytest.mark.parametrize(
    "text", ["normal(0)", "normal(0, -1)", "gamma(1, 0)", "uniform(2, 1)", "loguniform(0, 1)", "normal", "beta(1, t)"]
)
def test_what_is_not_a_distribution_is_refused(text):
    with pytest.raises(InputError):
        parse_prior(text)


def test_the_models_value_is_kept_beside_a_prior_that_allows_it():
    assert fitted_parameter("x", FitEntry(prior="uniform(0, 10)"), 0.002).model_value == 0.002
    assert fitted_parameter("x", FitEntry(prior="uniform(1, 10)"), 0.002).model_value is None


def test_a_prior_is_vague_if_it_allows_values_of_any_smallness():
    vague = [text for text in PRIORS if fitted_parameter("x", FitEntry(prior=text), None).vague]
    assert vague == ["exponential(5)", "cauchy(1, 2)", "uniform(-1, 0)", "loguniform(1e-3, 10)"]
