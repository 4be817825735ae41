"""What a projection counts: cases, and the people among whom they arise."""

from dataclasses import dataclass, replace

import numpy as np
import sympy

from calibrate.analysis.disease_free import populations
from calibrate.engine.stochastic import needs_population
from calibrate.errors import InputError
from calibrate.model import Expression, substitute
from calibrate.model.functions import Total
from calibrate.scenarios.outlook import PEOPLE
from calibrate.study import Observation, Study


@dataclass(frozen=True)
class Measures:
    """`cases` and `deaths` are per unit time. None stands where nothing says what a quantity is."""

    label: str
    cases: Expression
    population: Expression | None
    deaths: Expression | None

    @property
    def unit(self) -> str:
        """Of incidence."""
        return f"{self.label} a year" if self.population is None else f"{self.label} per {PEOPLE:,} people a year"

    @property
    def known(self) -> dict[str, Expression]:
        found = {"cases": self.cases, "population": self.population, "deaths": self.deaths}
        return {name: each for name, each in found.items() if each is not None}


def measures(study: Study) -> Measures | None:
    found, people = _as_stated(study), study.file.projection.population
    if found is None or people is None:
        return found
    if not in_fractions(study, found):
        raise InputError(
            f"{study.name}: projection.population: is for results in fractions, and these are in people. Remove it."
        )
    # A series that was observed is in its own units already.
    observed = "cases" not in study.bare_model.outcomes and any(map(counts_events, study.observations.values()))
    scaled = {name: people * each for name, each in found.known.items() if not (observed and name == "cases")}
    return replace(found, **{"population": sympy.Float(people), **scaled})


def in_fractions(study: Study, found: Measures) -> bool:
    """Whether results are shares of a population, judged at the fit's starting values."""
    values = {**study.model.parameters, **{name: each.start for name, each in study.fitted.items()}, "t": 0.0}
    values |= {name: curve(np.zeros(1)).item() for name, curve in study.curves(values, study.end).items()}
    stated = (
        {} if found.population is None else {"population": substitute(found.population, study.vocabulary.meanings())}
    )
    return needs_population(replace(study.model, parameters=values, outcomes=stated))


def _as_stated(study: Study) -> Measures | None:
    """The stated outcome, else the first observed series that counts events, else the infections of a single host."""
    model = study.bare_model
    population, deaths = model.outcomes.get("population"), model.outcomes.get("deaths")
    if "cases" in model.outcomes:
        return Measures("cases", model.outcomes["cases"], population, deaths)
    for name, observation in study.observations.items():
        if counts_events(observation):
            mean = study.vocabulary.read(study.file.observe[name].mean, observation.columns, totals=True)
            # Data columns keep their last values.
            mean = substitute(mean, {key: float(values[-1]) for key, values in observation.columns.items()})
            return Measures(observation.label, mean.replace(Total, lambda rate: rate), population, deaths)
    infections = [flow for flow in model.flows.values() if flow.new_infection]
    groups = [group for group in populations(model) if any(flow.destination in group for flow in infections)]
    if len(groups) != 1:
        return None
    everyone = sympy.Add(*map(sympy.Symbol, groups[0]))
    return Measures("infections", sympy.Add(*(flow.rate for flow in infections)), population or everyone, deaths)


def counts_events(observation: Observation) -> bool:
    """Whether its mean adds up over periods, as a multiple of a total does and a ratio of totals does not."""
    terms = sympy.Add.make_args(observation.mean)
    factors = [[factor for factor in sympy.Mul.make_args(term) if factor.has(Total)] for term in terms]
    return observation.likelihood != "binomial" and all(
        len(each) == 1 and isinstance(each[0], Total) for each in factors
    )
