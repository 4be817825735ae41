"""A study: a model joined to data, with what is fitted and what is asked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calibrate.arrays import Array, Values, batches
from calibrate.codes import Code
from calibrate.engine import Curve
from calibrate.engine.ode.events import Jump
from calibrate.errors import Location, at
from calibrate.model import Expression, Model, Vectorised, substitution
from calibrate.model.steady_start import SteadyStart
from calibrate.notices import Notice, WithNotices
from calibrate.sparse import LARGEST_DENSE
from calibrate.study.clock import Clock
from calibrate.study.conditions import Condition
from calibrate.study.control.interventions import Intervention
from calibrate.study.control.scenarios import Scenario
from calibrate.study.covariates import Covariate
from calibrate.study.drift_and_season import DRIFT_DEGREE, Drift, drift_symbol, season_terms
from calibrate.study.hierarchy import Hierarchy
from calibrate.study.observations import Observation
from calibrate.study.priors import Fitted, fitted_parameter
from calibrate.study.schema import FitEntry, SamplerEntry, StudyFile
from calibrate.study.scope import Scope
from calibrate.study.sources import Sources
from calibrate.study.stochastic import Stochastic
from calibrate.tables import Finding
from calibrate.tables.findings import MISLEADING

MODEST_SAMPLER, MODEST_DRAWS = {"ess": 400, "starts": 4}, 256


@dataclass(frozen=True, eq=False, repr=False)
class Study(WithNotices):
    """What `load_study` returns: a model joined to data, with what is fitted and what is asked.

    Attributes
    ----------
    name, title : str
        The name or path by which it was loaded, and its title.
    model : Model
        Its model, with the study's `[set]`, drifts, seasons and interventions applied.
    findings : list of Finding
        What was skipped, assumed or looks suspicious in the data.
    warnings : list of str
        Why the data can say little, whatever is done with them.
    notices : list of Notice
        The same warnings, each with its code and place.
    """

    name: str
    file: StudyFile
    sources: Sources
    scope: Scope
    bare_model: Model  # with the study's starting values and outcomes, but not yet its rules
    observations: dict[str, Observation]
    covariates: dict[str, Covariate]
    drifts: dict[str, Drift]
    fitted: dict[str, Fitted]
    derived: dict[str, Expression]
    interventions: dict[str, Intervention]
    scenarios: dict[str, Scenario]
    borrowed: dict[str, str] = field(default_factory=dict)  # the priors that were estimated from other places
    conditions: dict[str, Condition] = field(default_factory=dict)
    condition: str = ""  # the one that `model` and `scope` are under
    stochastic: Stochastic | None = None  # None if the flows are deterministic during the data

    def __repr__(self) -> str:
        return f"Study({self.name!r}, model={self.model.name!r}, fitted={list(self.fitted)})"

    @cached_property
    def model(self) -> Model:
        return self.under({})

    def under(self, changes: Mapping[str, Expression]) -> Model:
        """The model with the study's rules applied, and `changes` on top. They leave its starting values alone."""
        meanings, flows = self.scope.meanings(changes), dict(self.bare_model.flows)
        for each in self.interventions.values():
            flows |= each.flows if meanings[each.moving] != 0 else {}
        return replace(self.bare_model, flows=flows).rewritten(meanings, self.scope.meanings())

    @cached_property
    def joint_model(self) -> Model:
        """One model for all conditions, which takes the `scope.switches` of any of them as parameters."""
        return replace(self, scope=self.scope.within(None)).model if self.conditions else self.model

    @cached_property
    def _parts(self) -> dict[str, "Study"]:
        return {}

    def within(self, condition: str) -> "Study":
        """The study under one of its conditions, with the series of that condition alone."""
        if not condition:
            return self
        if condition not in self._parts:
            own = {name: each for name, each in self.observations.items() if each.condition == condition}
            scope = self.scope.within(condition)
            self._parts[condition] = replace(self, scope=scope, observations=own, condition=condition)
        return self._parts[condition]

    @property
    def earlier(self) -> "Study | None":
        """Under the condition from whose steady state this one begins, if there is one."""
        after = self.conditions[self.condition].after if self.condition else ""
        return self.within(after) if after else None

    @property
    def followed(self) -> "Study | None":
        """What is followed over time, in projections and Rt. None if that could be any of several conditions."""
        observed = {each.condition for each in self.observations.values()}
        return self.within(self.condition) if self.file.projection.condition or len(observed) == 1 else None

    @cached_property
    def arrival(self) -> Jump:
        """What the condition in force does to the steady state that it begins from."""
        resolved, changes = substitution(self.scope.meanings()), self.conditions[self.condition].changes
        return Jump(self.bare_model.compartments, {name: resolved(each) for name, each in changes.items()})

    @cached_property
    def steady_start(self) -> SteadyStart | None:
        """None unless the model has a parameter that follows from its starting state, and the study leaves it so."""
        if self.earlier:
            return self.earlier.steady_start
        start = SteadyStart(self.model, self.fitted) if self.model.conditions else None
        return start if start and start.solved else None

    def at_start(self, values: Values) -> dict[str, Array]:
        """The compartments and parameters that `steady_start` gives. It leaves out seasons, which swing about it."""
        if self.steady_start is None:
            return {}
        terms = [name for each in self.file.season.items() for pair in season_terms(*each) for name in pair]
        now = {name: curve(np.zeros(1))[..., 0] for name, curve in self.curves(values, self.end).items()}
        return self.steady_start({**values, **now, **dict.fromkeys(terms, 0.0)})

    def solved(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The parameters that follow from `values`. No scenario changes them, except by their own names."""
        names = self.steady_start.solved if self.steady_start else []
        parts = [[found[name] for name in names] for found in map(self.at_start, batches(values) if names else ())]
        return dict(zip(names, np.hstack(parts), strict=True)) if names else {}

    def coverage_series(self, intervention: str, times: Array) -> Array:
        """What its covariates make of an intervention's coverage at each time, or else 1."""
        series = Vectorised([self.interventions[intervention].series])
        until = max(float(times.max(initial=0)), self.end)
        return series({"t": times} | {name: self.covariates[name].curve(until)(times) for name in series.names})[..., 0]

    def borrowing(self, priors: Mapping[str, str]) -> "Study":
        """The study with these priors in the place of its own, within the same bounds."""
        fitted = dict(self.fitted)
        for name in priors.keys() & fitted.keys():
            own = fitted[name]
            bounds = {key: bound for key in ("lower", "upper") if np.isfinite(bound := getattr(own, key))}
            entry = FitEntry(prior=priors[name], about="Estimated from the places with longer series.", **bounds)
            fitted[name] = replace(fitted_parameter(name, entry, own.model_value), generated=own.generated)
        return replace(self, fitted=fitted, borrowed=dict(priors)) if priors else self

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(list(self.fitted.values()))

    @property
    def title(self) -> str:
        return self.file.title or self.name

    @property
    def clock(self) -> Clock:
        return self.scope.clock

    @property
    def end(self) -> float:
        return max((float(observation.end[-1]) for observation in self.observations.values()), default=0.0)

    @property
    def trends(self) -> bool:
        """Whether a trend would go on after the data."""
        drifting = any(each.trend and each.continues for each in self.drifts.values())
        return drifting or any(each.trends for each in self.observations.values())

    @property
    def modest(self) -> bool:
        """A large stratified model costs tens of times as much to solve, and so does less by default."""
        return bool(self.bare_model.file.strata) and len(self.bare_model.compartments) > LARGEST_DENSE

    @property
    def sampler(self) -> SamplerEntry:
        stated = self.file.sampler.model_dump(exclude_unset=True)
        return self.file.sampler.model_copy(update=MODEST_SAMPLER | stated) if self.modest else self.file.sampler

    @property
    def draws(self) -> int:
        """How many are projected."""
        projection = self.file.projection
        return MODEST_DRAWS if self.modest and "draws" not in projection.model_fields_set else projection.draws

    def place(self, key: str = "") -> Location:
        """Return the location of a key of the study's file."""
        return Location(self.name, key)

    @property
    def findings(self) -> list[Finding]:
        """What was skipped, assumed or looks suspicious in the data."""
        found = [*self.sources.remarks, *(finding for each in self.observations.values() for finding in each.findings)]
        if self.file.projection.condition:
            message = f"Projections, Rt and R0 over time are those of the condition '{self.condition}'."
            found.append(Finding(Code.ASSUMED, message, self.place("projection.condition")))
        if self.bare_model.events and self.bare_model.infected:
            message = "Events act on the compartments, so R0 and Rc leave them out. Rt and projections have them."
            found.append(Finding(Code.ASSUMED, message, self.place("events")))
        for name, covariate in self.covariates.items():
            place = self.place(f"covariates.{name}")
            if covariate.gaps:
                message = f"The covariate '{name}' has {covariate.gaps} gap(s), bridged from the values on each side."
                found.append(Finding(Code.ASSUMED, message, place))
            if covariate.entry.extend:
                how = "keeps its nearest value" if covariate.entry.extend == "hold" else "takes its seasonal mean"
                found.append(Finding(Code.ASSUMED, f"Outside its own dates, the covariate '{name}' {how}.", place))
        return list(dict.fromkeys(found))

    @property
    def notices(self) -> list[Notice]:
        """Why its data can say little or may mislead, whatever is done with them."""
        found = [
            Notice(
                Code.ALL_ZERO,
                f"Every value of '{each.label}' is zero. That only sets an upper limit on what the model may expect, "
                "and cannot tell a lack of cases from a lack of reports.",
                self.place(f"observe.{name}"),
            )
            for name, each in self.observations.items()
            if not each.values.any()
        ]
        found += [Notice(each.code, each.message, each.place) for each in self.findings if each.code in MISLEADING]
        rows, named = sum(len(each.values) for each in self.observations.values()), len(self.file.fit)
        if rows <= named:
            message = (
                f"There is too little data: {rows} observed value(s) for {named} fitted parameter(s). Nothing is left "
                "to test the model with, and results rest on the priors. Add periods, or fit fewer parameters."
            )
            found.append(Notice(Code.TOO_LITTLE_DATA, message, self.place("fit")))
        return found

    @property
    def curve_degrees(self) -> dict[str, int]:
        drifts = {drift_symbol(name): DRIFT_DEGREE for name in self.drifts}
        return {**{name: covariate.degree for name, covariate in self.covariates.items()}, **drifts}

    @cached_property
    def _covariate_curves(self) -> dict[float, dict[str, Curve]]:
        return {}

    def curves(
        self, values: Values, until: float, rng: np.random.Generator | None = None, trend: bool = True
    ) -> dict[str, Curve]:
        """The covariates and drifts up to `until`. With `rng`, drifts go on past the data, as `trend` says."""
        if until not in self._covariate_curves:
            with at(self.place()):
                self._covariate_curves[until] = {name: each.curve(until) for name, each in self.covariates.items()}
        drifts = {drift_symbol(name): drift.curve(values, until, rng, trend) for name, drift in self.drifts.items()}
        return {**self._covariate_curves[until], **drifts}
