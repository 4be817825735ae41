"""All that a run of a study found."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from calibrate.inference import Fit, Posterior
from calibrate.inference.cautions import cautions
from calibrate.inference.evidence import Verdict
from calibrate.inference.sampler import ENSEMBLES
from calibrate.scenarios.projection import Projection
from calibrate.study import Study


@dataclass(frozen=True, eq=False)
class Calibration:
    fit: Fit = field(repr=False)
    posterior: Posterior = field(repr=False)
    projection: Projection | None = field(repr=False)
    remarks: list[str] = field(repr=False)  # warnings that arose on the way
    seconds: dict[str, float] = field(repr=False)

    @property
    def study(self) -> Study:
        return self.posterior.study

    @property
    def converged(self) -> bool:
        return self.posterior.converged

    @cached_property
    def warnings(self) -> list[str]:
        found = [*cautions(self.posterior), *self.remarks]
        if self.projection and (failed := self.projection.failed_draws):
            found.append(
                f"{failed} of the projected draws could not be solved. They are left out of the bands, "
                "and count as never falling below the threshold."
            )
        if self.projection and self.study.scenarios and not self.projection.measures:
            found.append("Nothing says what a case is, so cases averted are not given. Set 'cases' under [outcomes].")
        return found

    @cached_property
    def scenario_verdicts(self) -> dict[str, Verdict]:
        """What fixes each scenario's cases averted."""
        if not (self.projection and self.projection.measures):
            return {}
        rows, _ = self.posterior.thinned(self.study.file.projection.draws)
        averted = {name: self.projection.averted(name)[:, -1] for name in self.study.scenarios}
        return {name: self.posterior.evidence.verdict(each, draws=rows) for name, each in averted.items() if each.any()}

    @property
    def headline_names(self) -> list[str]:
        """R0 and the quantities that the study itself names, without the steps of a drift or the terms of a season."""
        fitted = self.study.fitted
        names = [name for name in self.posterior.table.index if name not in fitted or not fitted[name].generated]
        return sorted(names, key=lambda name: name not in ("R0", "R0_cycle"))

    @property
    def projections(self) -> pd.DataFrame:
        return self.projection.bands if self.projection else pd.DataFrame(columns=["scenario", "quantity"])

    def summary(self) -> dict[str, Any]:
        chains, scenarios = self.posterior.chains, self.projection.summary() if self.projection else {}
        for name, verdict in self.scenario_verdicts.items():
            scenarios[name]["cases_averted"]["verdict"] = str(verdict)
        sampler = {key: getattr(chains, key) for key in ("walkers", "warm_up_steps", "steps", "acceptance")}
        return {
            "study": self.study.title,
            "seed": self.posterior.seed,
            "converged": self.converged,
            "warnings": self.warnings,
            "findings": [finding.message for finding in self.study.findings],
            "fit": self.fit.summary(),
            "posterior": self.posterior.table.to_dict("index"),
            "checks": {name: check.summary() for name, check in self.posterior.checks.items()},
            "scenarios": scenarios,
            "sampler": {"ensembles": ENSEMBLES, **sampler, "stuck_walkers": chains.stuck_walkers},
            "solves": dict(self.posterior.problem.solves),
            "seconds": self.seconds,
        }
