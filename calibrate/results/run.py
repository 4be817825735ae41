"""All that a run of a study found."""

import importlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from calibrate.decisions.decisions import Decisions
from calibrate.inference.estimates import Fit
from calibrate.inference.posterior import arviz_adapter
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.posterior.prior_sensitivity import Verdict
from calibrate.notices import Notice, WithNotices
from calibrate.projection.projection import Projection
from calibrate.results.summaries import summary_head
from calibrate.runtime.arguments import checked
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import Document, records
from calibrate.storage.saving import save_result
from calibrate.study import Study

if TYPE_CHECKING:
    import arviz
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Result(WithNotices):
    """What `run` returns: a study's fit, its posterior and its projections.

    Attributes
    ----------
    converged : bool
        Whether the sampler met its stopping rule. If it did not, use none of the numbers.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each fitted or derived quantity and for R0. The columns are `mean`, `sd`, the quantiles `q025` to
        `q975`, the diagnostics `ess`, `ess_tail` and `r_hat`, and `prior_share` and `verdict`, which say how far the
        priors and not the data fix the quantity.
    draws : pandas.DataFrame
        A row for each posterior draw, and a column for each row of `table`.
    projections : pandas.DataFrame
        A row for each scenario, quantity and period, with the mean and quantiles over the draws.
    decisions : Decisions or None
        Answers about control, on the same draws. None if nothing could be projected.
    Rt : pandas.DataFrame or None
        The effective reproduction number in each observed period: its mean, its quantiles, and the chance that it is
        `above_one`. None if the model marks no flow as new infection.
    fit : Fit
        The maximum-likelihood estimates.
    study : Study
        The study that was run.
    """

    fit: Fit
    posterior: Posterior
    decisions: Decisions | None
    table: pd.DataFrame
    posterior_notices: list[Notice]
    Rt: pd.DataFrame | None
    remarks: list[Notice]  # warnings that arose on the way
    scenario_verdicts: dict[str, Verdict]  # what fixes each scenario's cases averted
    seconds: dict[str, float]

    @property
    def study(self) -> Study:
        """The study that was run."""
        return self.posterior.study

    @property
    def converged(self) -> bool:
        """Whether the sampler met its stopping rule."""
        return self.posterior.converged

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each posterior draw."""
        return self.posterior.draws

    @property
    def projection(self) -> Projection | None:
        return self.decisions.projection if self.decisions else None

    @property
    def projections(self) -> pd.DataFrame:
        """The rows of `projections.csv`."""
        return self.decisions.projections if self.decisions else pd.DataFrame(columns=["scenario", "quantity"])

    @property
    def notices(self) -> list[Notice]:
        """The warnings, with their codes."""
        return [*self.posterior_notices, *self.remarks, *(self.decisions.notices if self.decisions else [])]

    @cached_property
    def headline_names(self) -> list[str]:
        """R0 and the quantities that the study itself names, without the steps of a drift or the terms of a season."""
        fitted = self.study.fitted
        names = [name for name in self.table.index if name not in fitted or not fitted[name].generated]
        return sorted(
            names, key=lambda name: name.partition("[")[0].removesuffix("_without_control") not in ("R0", "R0_cycle")
        )

    @cached_property
    def arviz_groups(self) -> dict[str, "xarray.Dataset"]:
        from calibrate.results.netcdf import groups

        return groups(self.posterior)

    def to_arviz(self) -> "arviz.InferenceData | xarray.DataTree":
        """Return the contents of `posterior.nc`, for arviz's plots and diagnostics.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed arviz works on. It has the groups `posterior`, `posterior_predictive`,
            `log_likelihood`, `sample_stats` and `observed_data`, with proper priors `prior` and `prior_predictive`,
            and with an Rt `reproduction`.
        """
        return arviz_adapter.inference_data(self.arviz_groups)

    @checked
    def save(self, folder: str | Path) -> None:
        """Write the report, the posterior and the tables, as `calibrate.save` does.

        Parameters
        ----------
        folder : str or Path
            It is made if need be. Earlier results in it are replaced, and other files are left alone.
        """
        # It may have been unpickled in a process that has not met the workflow, which registers its files.
        importlib.import_module("calibrate.workflows.run")
        save_result(self, folder)

    def summary(self) -> Document:
        """Return the contents of `summary.json`."""
        chains, answers = self.posterior.chains, self.decisions.summary() if self.decisions else {"scenarios": {}}
        for name, verdict in self.scenario_verdicts.items():
            answers["scenarios"][name]["cases_averted"]["verdict"] = str(verdict)
        return {
            "study": self.study.title,
            **summary_head(self.study, self.posterior.seed, self.converged, self.notices),
            "versions": self.fit.versions,
            "findings": [finding.message for finding in self.study.findings],
            "borrowed": self.study.borrowed,
            "fit": self.fit.summary(),
            "posterior": self.table.to_dict("index"),
            "Rt": None if self.Rt is None else _by_period(self.Rt),
            "checks": {name: check.summary() for name, check in self.posterior.checks.items()},
            **answers,
            "sampler": {
                "ensembles": chains.statistics.ensembles,
                "walkers": chains.statistics.walkers,
                "warm_up_steps": chains.warm_up_steps,
                "steps": chains.steps,
                "acceptance": chains.acceptance,
                "moves": self.study.sampler.moves,
                "by_gradients": chains.statistics.by_gradients,
                "restarted_walkers": chains.statistics.restarted_walkers,
                "stuck_walkers": chains.statistics.stuck_walkers,
            },
            "solves": dict(self.posterior.problem.solves),
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        return f"Result({self.study.title!r}, converged={self.converged})"

    def _repr_html_(self) -> str:
        return as_html(self.table.loc[self.headline_names], self.warnings)


def _by_period(table: pd.DataFrame) -> Document:
    periods = records(table)
    return {"last": periods[-1], "periods": periods}
