"""The posterior of a study: its draws, their summary, and what should be said about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arrays import Array, describe
from calibrate.inference.density.effective import EffectiveReproduction, effective_reproduction
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.stochastic import prior_predictions
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.state import Chains
from calibrate.inference.posterior import arviz_adapter
from calibrate.inference.posterior.draws import Draws
from calibrate.inference.posterior.predictive_checks import SeriesCheck, check_series
from calibrate.inference.posterior.prior_sensitivity import PriorSensitivity, Verdict


@dataclass(frozen=True, eq=False)
class Posterior(Draws):
    """`values` run chain after chain."""

    chains: Chains = field(repr=False)
    modes: Mixture = field(repr=False)
    seconds: float

    @cached_property
    def unbounded(self) -> list[str]:
        """The parameters that neither a prior nor the data hold in, for which no posterior exists."""
        loose = self.problem.transform.at_fence(self.chains.points.reshape(-1, len(self.problem.names)))
        return [name for name, is_loose in zip(self.problem.names, loose, strict=True) if is_loose]

    @property
    def converged(self) -> bool:
        return self.chains.converged and not self.unbounded

    @cached_property
    def prior_sensitivity(self) -> PriorSensitivity:
        return PriorSensitivity(self.study, self.values)

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """For every quantity that varies between draws."""
        varying = {name: each.to_numpy() for name, each in self.draws.items() if each.nunique() > 1}
        found = {name: self.prior_sensitivity.verdict(each, name) for name, each in varying.items()}
        return dict.fromkeys(found, Verdict("open", np.nan, (), {})) if self.unbounded else found

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each quantity: mean, sd, quantiles, diagnostics and verdict."""
        table = pd.DataFrame({name: describe(each.to_numpy()) for name, each in self.draws.items()}).T
        ranks = self.draws.rank(na_option="bottom").to_numpy().reshape(*self.chains.log_density.shape, -1)
        table["ess"], table["ess_tail"], table["r_hat"] = arviz_adapter.convergence(ranks)
        table.loc[self.problem.names, "r_hat"] = self.chains.r_hat
        verdicts = [self.verdicts.get(name) for name in table.index]
        table["prior_share"] = [verdict.prior_share if verdict else np.nan for verdict in verdicts]
        table["verdict"] = [
            str(verdict) if verdict else "set by the model: no fitted value changes it" for verdict in verdicts
        ]
        return table

    @cached_property
    def effective(self) -> EffectiveReproduction | None:
        return effective_reproduction(
            self.untallied, self.thinned(self.checked_draws), self.predictions, self.rng("Rt")
        )

    @cached_property
    def checks(self) -> dict[str, SeriesCheck]:
        rng = self.rng("checks")
        return {each.observation.name: check_series(each, rng) for each in self.predictions}

    @cached_property
    def prior_values(self) -> Mapping[str, Array]:
        """Draws of the parameters that have a proper prior."""
        return self.study.hierarchy.drawn(self.rng("prior"), self.checked_draws)

    @cached_property
    def prior_predictions(self) -> list[Prediction]:
        """Empty unless every prior is proper."""
        proper = len(self.prior_values) == len(self.values)
        return prior_predictions(self.study, self.prior_values, self.rng("prior paths")) if proper else []
