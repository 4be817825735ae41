"""A study: a model joined to data, with what is fitted and what is asked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calibrate.arrays import Values
from calibrate.codes import Code
from calibrate.engine import Curve
from calibrate.errors import Location, at
from calibrate.model import Expression, Model
from calibrate.notices import Notice, WithNotices
from calibrate.study.clock import Clock
from calibrate.study.control.interventions import Intervention
from calibrate.study.control.scenarios import Scenario
from calibrate.study.covariates import Covariate
from calibrate.study.drift_and_season import DRIFT_DEGREE, Drift, drift_symbol
from calibrate.study.observations import Observation
from calibrate.study.priors import Fitted, fitted_parameter
from calibrate.study.schema import FitEntry, StudyFile
from calibrate.study.scope import Scope
from calibrate.study.sources import Sources
from calibrate.tables import Finding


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

    def borrowing(self, priors: Mapping[str, str]) -> "Study":
        """The study with these priors in the place of its own, within the same bounds."""
        fitted = dict(self.fitted)
        for name in priors.keys() & fitted.keys():
            own = fitted[name]
            bounds = {key: bound for key in ("lower", "upper") if np.isfinite(bound := getattr(own, key))}
            entry = FitEntry(prior=priors[name], about="Estimated from the places with longer series.", **bounds)
            fitted[name] = replace(fitted_parameter(name, entry, own.model_value), generated=own.generated)
        return replace(self, fitted=fitted, borrowed=dict(priors)) if priors else self

    @property
    def title(self) -> str:
        return self.file.title or self.name

    @property
    def clock(self) -> Clock:
        return self.scope.clock

    @property
    def end(self) -> float:
        return max(float(observation.end[-1]) for observation in self.observations.values())

    def place(self, key: str = "") -> Location:
        """Return the location of a key of the study's file."""
        return Location(self.name, key)

    @property
    def findings(self) -> list[Finding]:
        """What was skipped, assumed or looks suspicious in the data."""
        found = [finding for observation in self.observations.values() for finding in observation.findings]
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
        """Why its data can say little, whatever is done with them."""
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

    def curves(self, values: Values, until: float, rng: np.random.Generator | None = None) -> dict[str, Curve]:
        """The covariates and drifts up to `until`. With `rng`, drifts go on past the data."""
        if until not in self._covariate_curves:
            with at(self.place()):
                self._covariate_curves[until] = {name: each.curve(until) for name, each in self.covariates.items()}
        drifts = {drift_symbol(name): drift.curve(values, until, rng) for name, drift in self.drifts.items()}
        return {**self._covariate_curves[until], **drifts}
