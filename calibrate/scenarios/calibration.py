"""All that a run of a study found."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from calibrate.inference import Fit, Posterior
from calibrate.inference.cautions import cautions
from calibrate.inference.evidence import Evidence, Verdict
from calibrate.inference.sampler import ENSEMBLES
from calibrate.resuming import provenance
from calibrate.scenarios.decisions import Decisions
from calibrate.scenarios.projection import Projection
from calibrate.study import Study


@dataclass(frozen=True, eq=False)
class Calibration:
    fit: Fit = field(repr=False)
    posterior: Posterior = field(repr=False)
    decisions: Decisions | None = field(repr=False)
    remarks: list[str] = field(repr=False)  # warnings that arose on the way
    seconds: dict[str, float] = field(repr=False)

    @property
    def study(self) -> Study:
        return self.posterior.study

    @property
    def converged(self) -> bool:
        return self.posterior.converged

    @property
    def projection(self) -> Projection | None:
        return self.decisions.projection if self.decisions else None

    @cached_property
    def fit_warnings(self) -> list[str]:
        return cautions(self.posterior)

    @property
    def warnings(self) -> list[str]:
        return [*self.fit_warnings, *self.remarks, *(self.decisions.warnings if self.decisions else [])]

    @cached_property
    def scenario_verdicts(self) -> dict[str, Verdict]:
        """What fixes each scenario's cases averted."""
        if not (self.projection and self.projection.measures):
            return {}
        # An efficacy that is drawn from its prior counts among the priors that a result rests on.
        priors = {each.prior.name: each.prior for each in self.study.interventions.values() if each.prior}
        evidence = Evidence(replace(self.study, fitted=self.study.fitted | priors), self.projection.futures.values)
        averted = {name: self.projection.averted(name)[:, -1] for name in self.study.scenarios}
        return {name: evidence.verdict(each) for name, each in averted.items() if each.any()}

    @property
    def headline_names(self) -> list[str]:
        """R0 and the quantities that the study itself names, without the steps of a drift or the terms of a season."""
        fitted = self.study.fitted
        names = [name for name in self.posterior.table.index if name not in fitted or not fitted[name].generated]
        return sorted(names, key=lambda name: name not in ("R0", "R0_cycle"))

    @property
    def projections(self) -> pd.DataFrame:
        return self.decisions.projections if self.decisions else pd.DataFrame(columns=["scenario", "quantity"])

    def summary(self) -> dict[str, Any]:
        chains, answers = self.posterior.chains, self.decisions.summary() if self.decisions else {"scenarios": {}}
        for name, verdict in self.scenario_verdicts.items():
            answers["scenarios"][name]["cases_averted"]["verdict"] = str(verdict)
        sampler = {key: getattr(chains, key) for key in ("walkers", "warm_up_steps", "steps", "acceptance")}
        return {
            "study": self.study.title,
            **provenance(self.posterior.seed, self.study.sources.digests),
            "converged": self.converged,
            "warnings": self.warnings,
            "findings": [finding.message for finding in self.study.findings],
            "borrowed": self.study.borrowed,
            "fit": self.fit.summary(),
            "posterior": self.posterior.table.to_dict("index"),
            "checks": {name: check.summary() for name, check in self.posterior.checks.items()},
            **answers,
            "sampler": {"ensembles": ENSEMBLES, **sampler, "stuck_walkers": chains.stuck_walkers},
            "solves": dict(self.posterior.problem.solves),
            "seconds": self.seconds,
        }
