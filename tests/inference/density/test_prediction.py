import numpy as np
import pytest
from scipy import stats

from calibrate.inference.density.problem import Problem


class TestDiscrepancy:
    """Against the multivariate normal that the Kalman filter stands for."""

    @pytest.fixture
    def series(self, line_study, seasonal_cases):
        rows = seasonal_cases.drop(index=[3, 4, 20])
        parts = "[{ sd = 0.3, memory = 50 }, { sd = 0.2, memory = 900, by_month = true }, { sd = 0.1, memory = 2000 }]"
        text = f"""
            fit.slope = {{ start = 13 }}
            [observe.y]
            column = "cases"
            mean = "total(gain)"
            likelihood = "lognormal"
            offset = 1
            sd = 0.15
            discrepancy = {parts}
        """
        study = line_study(text, calendar=True, **rows)
        (prediction,) = Problem(study).predictions({"slope": np.full(20_000, 13.0)})
        time, month = study.observations["y"].time, rows.index.to_numpy() % 12
        gaps = np.abs(time[:, None] - time)
        covariance = 0.15**2 * np.eye(len(time)) + 0.3**2 * np.exp(-gaps / 50) + 0.1**2 * np.exp(-gaps / 2000)
        covariance += 0.2**2 * np.exp(-gaps / 900) * (month[:, None] == month)
        logs = np.log1p(rows["cases"].to_numpy())
        return prediction, covariance, logs, logs - np.log1p(prediction.mean[0])

    def test_the_joint_density_and_each_row_given_the_others(self, series):
        prediction, covariance, logs, errors = series
        joint = stats.multivariate_normal(cov=covariance).logpdf(errors) - logs.sum()
        assert prediction.log_likelihood()[0].sum() == pytest.approx(joint)
        precision = np.linalg.inv(covariance)
        alone = stats.norm.logpdf(precision @ errors / np.diag(precision), scale=np.diag(precision) ** -0.5) - logs
        assert prediction.log_likelihood(leave_one_out=True)[0] == pytest.approx(alone)

    def test_later_rows_are_drawn_given_the_earlier_ones(self, series):
        prediction, covariance, _, errors = series
        drawn = np.log1p(prediction.simulate(np.random.default_rng(0), known=54)) - np.log1p(prediction.mean[:, 54:])
        weights = np.linalg.solve(covariance[:54, :54], covariance[:54, 54:]).T
        assert drawn.mean(axis=0) == pytest.approx(weights @ errors[:54], abs=0.01)
        assert np.cov(drawn.T) == pytest.approx(covariance[54:, 54:] - weights @ covariance[:54, 54:], abs=0.006)
