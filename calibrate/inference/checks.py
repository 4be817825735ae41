"""Whether the fitted model could have produced the data."""

from dataclasses import dataclass

import numpy as np

from calibrate.inference.expectation import Expectation
from calibrate.model import Array

FEWEST_ROWS = 10
MOST_LAGS = 24
UNLIKELY = 0.01


@dataclass(frozen=True)
class SeriesCheck:
    """A `p_` is the share of data sets simulated from the posterior that are at least as extreme as the real one."""

    coverage_90: float
    p_misfit: float
    p_autocorrelation: float
    autocorrelation: Array  # of the residuals, from lag 1
    autocorrelation_band: Array  # that holds 95% of simulated data sets, as [2, lag]

    def summary(self) -> dict[str, float]:
        shares = {key: getattr(self, key) for key in ("coverage_90", "p_misfit", "p_autocorrelation")}
        return {**shares, "autocorrelation": self.autocorrelation[0]}

    def warnings(self, label: str, rows: int, for_scatter: str = "", for_streaks: str = "") -> list[str]:
        """Each ends with the remedy that suits the study."""
        found = []
        if self.p_misfit < UNLIKELY:
            found.append(
                f"'{label}' scatters more than the model and its likelihood allow, so every interval is too narrow: "
                f"{self.coverage_90:.0%} of rows lie in the 90% band. {for_scatter}"
            )
        if self.p_autocorrelation < UNLIKELY and rows >= FEWEST_ROWS:
            found.append(
                f"The errors of '{label}' run in streaks (autocorrelation {self.autocorrelation[0]:.2f}), more than "
                f"the likelihood allows for, so intervals are too narrow. {for_streaks}"
            )
        return found


def _autocovariances(residuals: Array, lags: int) -> Array:
    centred = np.nan_to_num(residuals - residuals.mean(axis=1, keepdims=True))
    return np.column_stack([(centred[:, lag:] * centred[:, : -lag or None]).sum(axis=1) for lag in range(lags + 1)])


def check_series(expectation: Expectation, random: np.random.Generator) -> SeriesCheck:
    """Compare the residuals of the data with those of data simulated from the same posterior draws."""
    observed, simulated = expectation.observation.values, expectation.simulate(random)
    real, replicated = expectation.terms()[0], expectation.given(simulated).terms()[0]
    low, high = np.nanquantile(simulated, [0.05, 0.95], axis=0)
    lags = max(min(MOST_LAGS, len(observed) // 3), 1)
    seen, usual = _autocovariances(real, lags), _autocovariances(replicated, lags)
    seen_share, usual_share = (each[:, 1:] / (each[:, :1] + 1e-300) for each in (seen, usual))
    return SeriesCheck(
        coverage_90=float(np.mean((low <= observed) & (observed <= high))),
        p_misfit=float(np.mean(np.nansum(replicated**2, axis=1) >= np.nansum(real**2, axis=1))),
        # By covariance: streaks in errors that are smaller than the likelihood expects do no harm.
        p_autocorrelation=float(np.mean(usual[:, 1] >= seen[:, 1])),
        autocorrelation=np.median(seen_share, axis=0),
        autocorrelation_band=np.quantile(usual_share, [0.025, 0.975], axis=0),
    )
