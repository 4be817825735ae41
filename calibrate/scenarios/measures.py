"""What a projection counts: cases, and the people among whom they arise."""

from dataclasses import dataclass

import sympy

from calibrate.model import Expression, Model, substitute
from calibrate.model.functions import Total
from calibrate.study import Observation, Study


@dataclass(frozen=True)
class Measures:
    """`cases` is a number for each period. `population` is None where nothing says what it is."""

    label: str
    cases: Expression
    population: Expression | None


def measures(study: Study) -> Measures | None:
    """The stated outcome, else the first observed series that counts events, else the infections of a single host."""
    model = study.bare_model
    population = model.outcomes.get("population")
    if "cases" in model.outcomes:
        return Measures("cases", Total(model.outcomes["cases"]), population)
    for name, observation in study.observations.items():
        if _counts_events(observation):
            mean = study.vocabulary.read(study.file.observe[name].mean, observation.columns, totals=True)
            # Data columns keep their last values.
            mean = substitute(mean, {key: float(values[-1]) for key, values in observation.columns.items()})
            return Measures(observation.label, mean, population)
    infections = [flow for flow in model.flows.values() if flow.new_infection]
    groups = {frozenset(_population_of(model, str(flow.destination))) for flow in infections}
    if len(groups) != 1:
        return None
    everyone = sympy.Add(*map(sympy.Symbol, groups.pop()))
    return Measures("infections", Total(sympy.Add(*(flow.rate for flow in infections))), population or everyone)


def _counts_events(observation: Observation) -> bool:
    """Whether its mean adds up over periods, as a multiple of a total does and a ratio of totals does not."""
    terms = sympy.Add.make_args(observation.mean)
    factors = [[factor for factor in sympy.Mul.make_args(term) if factor.has(Total)] for term in terms]
    return observation.likelihood != "binomial" and all(
        len(each) == 1 and isinstance(each[0], Total) for each in factors
    )


def _population_of(model: Model, compartment: str) -> set[str]:
    """The compartments that flows join to this one."""
    joined = {compartment}
    for _ in model.compartments:
        for flow in model.flows.values():
            if flow.origin and flow.destination and joined & {flow.origin, flow.destination}:
                joined |= {flow.origin, flow.destination}
    return joined
