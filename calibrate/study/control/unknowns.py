"""What is not known of an intervention: its efficacy and its half-life, each a number, a prior or a fitted name."""

import math
import re
from dataclasses import replace

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Expression, Vectorised, names_in
from calibrate.model.expressions import NAME
from calibrate.model.schema import LeverEntry
from calibrate.model.strata import stem
from calibrate.study.plan_schema import InterventionEntry, Uncertain
from calibrate.study.priors import FAMILIES, Fitted, fitted_parameter
from calibrate.study.schema import FitEntry, StudyFile
from calibrate.study.scope import Scope

WITH_UNIT = re.compile(r"\s*(.*?)(?:\s+(day|week|month|year)s?)?\s*", re.DOTALL)


def is_prior(value: Uncertain) -> bool:
    return isinstance(value, str) and "(" in value and value.partition("(")[0].strip() in FAMILIES


def uncertain(name: str, value: Uncertain, upper: float = math.inf) -> float | Fitted:
    """A number from zero to `upper`, or a prior cut at those bounds."""
    if not isinstance(value, str):
        if not 0 <= value <= upper:
            raise InputError(
                f"{value:g} must be {'zero or more' if math.isinf(upper) else f'from 0 to {upper:g}'}.", Code.BAD_VALUE
            )
        return value
    entry = FitEntry(prior=value, lower=0.0, upper=None if math.isinf(upper) else upper)
    return fitted_parameter(name, entry, None)


class Unknowns:
    """Names each prior. Interventions that leave their efficacy to one lever, or to levers like it, share one."""

    def __init__(self, file: StudyFile, scope: Scope) -> None:
        self.file, self.scope = file, scope
        self.priors: dict[tuple[str, str], Fitted] = {}

    def priors_in(self, *expressions: Expression) -> tuple[Fitted, ...]:
        return tuple(prior for prior in self.priors.values() if prior.name in names_in(*expressions))

    def _prior(self, owner: str, name: str, text: str, about: str, upper: float) -> Fitted:
        if (owner, name) not in self.priors:
            if name in self.scope.names:
                raise InputError(f"needs the name '{name}' for itself. Rename yours.", Code.BAD_NAME)
            taken = any(prior.name == name for prior in self.priors.values())
            found = uncertain(f"{name}_of_{owner}" if taken else name, text, upper)
            assert isinstance(found, Fitted)
            self.priors[owner, name] = replace(found, about=about.strip())
        return self.priors[owner, name]

    def _of_fitted(self, text: str) -> Expression:
        found = self.scope.read(text)
        if other := {name for name in names_in(found) if name not in self.file.fit and stem(name) not in self.file.fit}:
            raise InputError(
                f"uses '{min(other)}', which is not in [fit]. Write a number, a prior or a fitted name.",
                Code.BAD_EXPRESSION,
            )
        return found

    def efficacy(self, name: str, entry: InterventionEntry, lever: LeverEntry) -> Expression:
        """One of [fit] may be shared between interventions, or be let below zero to allow for harm."""
        owner, about, stated = "intervention", entry.about, entry.efficacy
        if stated is None:
            owner, name, about = "lever", lever.like or entry.lever or name, "The prior is the lever's own."
            stated = 1.0 if lever.efficacy is None else lever.efficacy
        if is_prior(stated):
            return sympy.Symbol(
                self._prior(owner, f"{name}_efficacy", str(stated), f"Efficacy of {name}. {about}", 1.0).name
            )
        efficacy = self._of_fitted(stated) if isinstance(stated, str) else sympy.Float(stated)
        if efficacy.is_number:
            uncertain("", float(efficacy), 1.0)
        return efficacy

    def half_life(self, name: str, entry: InterventionEntry) -> tuple[InterventionEntry, Expression]:
        """The entry with a typical half-life, and the factor that turns that into the true one."""
        parts = WITH_UNIT.fullmatch(entry.half_life) if isinstance(entry.half_life, str) else None
        if not parts or not (is_prior(parts[1]) or {*NAME.findall(parts[1])} & self.file.fit.keys()):
            return entry, sympy.S.One
        unit = parts[2] or self.scope.clock.unit
        if is_prior(parts[1]):
            prior = self._prior(
                "intervention", f"{name}_half_life", parts[1], f"Half-life of {name}, in {unit}s.", math.inf
            )
            length, typical = sympy.Symbol(prior.name), prior.start
        else:
            length = self._of_fitted(parts[1])
            fitted = {
                key: fitted_parameter(key, self.file.fit.get(key) or self.file.fit[stem(key)], None)
                for key in names_in(length)
            }
            typical = float(Vectorised([length])({key: each.start for key, each in fitted.items()})[0])
            if not 0 < typical < math.inf or any(each.lower < 0 for each in fitted.values() if length.is_Symbol):
                raise InputError("must be longer than zero. Give what it uses lower = 0 in [fit].", Code.BAD_VALUE)
        return entry.model_copy(update={"half_life": f"{typical:.12f} {unit}s"}), length / typical
