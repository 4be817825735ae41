"""Ordinary slips in a model file, which leave it valid and its answers wrong."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy

from calibrate.analysis.r0.readings import readings, unlisted_carriers
from calibrate.codes import Code
from calibrate.model import Expression, Flow, Model, Vectorised, names_in
from calibrate.model.expressions import TOKEN
from calibrate.model.importation import local_part, vanishes
from calibrate.model.loading import SBML_SUFFIXES
from calibrate.model.model import DAYS_PER_UNIT
from calibrate.model.schema import Formula, ParameterEntry
from calibrate.model.strata import stem
from calibrate.notices import Notice, and_list

MOST_TERMS = 200  # of a product that is multiplied out
UNIT_WORDS = {
    "day": "d|days?|daily",
    "week": "wks?|weeks?|weekly",
    "month": "mo|months?|monthly",
    "year": "y|yrs?|years?|yearly|annual|annum",
}
NUMBER = re.compile(r"\.?[0-9].*")  # among tokens
NEAR = 0.1  # 4 weeks pass for a month, and 360 days for a year


def slips(model: Model, time: float = 0.0) -> list[Notice]:
    doubled = _doubled(model)
    found = [
        Notice(
            Code.COUNTED_TWICE,
            f"flows.{stem(name)} is also written in [equations], for {' and '.join(map(stem, ends))}. Flows and "
            "equations are added, so it counts twice, and R0 and all other results are wrong. Remove it from "
            "[equations].",
            model.place(f"flows.{stem(name)}"),
        )
        for name, ends in doubled.items()
    ]
    # What was inferred has left nothing unmarked, but may have been read wrongly.
    marks = _misread(model, time) if model.inferred else _unmarked(model, {*itertools.chain(*doubled.values())})
    return list(dict.fromkeys([*found, *marks, *_units(model)]))


def _misread(model: Model, time: float) -> Iterator[Notice]:
    if carriers := unlisted_carriers(model, time):
        yield Notice(
            Code.UNMARKED_INFECTION,
            f"Infection returns to the infected compartments through {and_list(carriers)}, which 'infected' does not "
            "list. Without that, R0 and the growth rate would be wrong. Write infected = "
            f"{', '.join([*model.file.infected, *carriers])}.",
            model.place("infected"),
        )
    elif model.inferred and (found := readings(model, time)):
        taken, *others = found
        flows, doubts = model.file.flows, model.inferred.doubts
        names = dict.fromkeys(name for each in others for name in each.flows)
        read = and_list(f"{name} ({flows[name].rate or flows[name].per_capita}) as {doubts[name]}" for name in names)
        otherwise = " ".join(
            f"If {and_list(each.flows)} {'did not count' if flows[each.flows[0]].new_infection else 'counted'} as new "
            f"infection, it would be {each.R0:.6g}."
            for each in others
        )
        yield Notice(
            Code.R0_DEPENDS_ON_CHOICE,
            f"R0 depends on a choice that the equations do not make. It is {taken.R0:.6g}, reading {read}. {otherwise} "
            "Every reading crosses 1 at the same point. To choose, write the model out with calibrate export, and "
            "put new_infection = true on the flows that you count.",
            model.place(f"flows.{next(iter(names))}"),
        )


def _terms(expression: Expression) -> list[Expression]:
    """With brackets multiplied out, as far as that stays small."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    factors = [_terms(factor) for factor in expression.args] if expression.is_Mul else [[expression]]
    if math.prod(map(len, factors)) > MOST_TERMS:
        return [expression]
    return [sympy.Mul(*each) for each in itertools.product(*factors)]


def _doubled(model: Model) -> dict[str, list[str]]:
    """The ends of each flow whose own equations hold it too. Terms are compared at arbitrary values."""
    names = {"t", *names_in(*model.equations.values(), *(flow.rate for flow in model.flows.values()))}
    point = dict(zip(sorted(names), np.random.default_rng(0).uniform(0.2, 0.8, (len(names), 2)), strict=True))

    def values(expression: Expression) -> np.ndarray:
        terms = [term for term in _terms(expression) if term != 0]
        return Vectorised(terms)({name: point[name] for name in {"t", *names_in(*terms)}}).T

    derived = {*model.inferred.flows} if model.inferred else set()
    stated = {name: flow for name, flow in model.flows.items() if stem(name) not in derived}
    equations = replace(model, flows={name: model.flows[name] for name in model.flows.keys() - stated.keys()}).rates
    ends = {end for flow in stated.values() for end in (flow.origin, flow.destination)}
    written = {name: values(each) for name, each in equations.items() if name in ends and each != 0}
    found: dict[str, list[str]] = {}
    for name, flow in stated.items():
        for end, sign in ((flow.destination, 1), (flow.origin, -1)):
            if end in written:
                alike = np.isclose(written[end][:, None], sign * values(flow.rate), rtol=1e-9, atol=0)
                if alike.all(axis=2).any():
                    found.setdefault(name, []).append(end)
    return found


def _above_the_line(term: Expression) -> set[str]:
    return names_in(*(part for part in sympy.Mul.make_args(term) if not (part.is_Pow and part.exp.is_negative)))


def _meets(rate: Expression, counts: set[str], infected: set[str]) -> bool:
    """Whether some term multiplies an infected compartment by another, as contact does and shedding does not."""
    for term in _terms(rate):
        met = _above_the_line(term) & counts
        if len(met) > 1 and met & infected and vanishes(term, infected):
            return True
    return False


def _transmits(flow: Flow, counts: set[str], infected: set[str]) -> bool:
    if flow.destination not in infected or flow.origin in infected:
        return False
    return _meets(flow.rate, counts, infected) if flow.origin is None else local_part(flow.rate, infected) != 0


def _unmarked(model: Model, doubled: set[str]) -> Iterator[Notice]:
    if not any(flow.new_infection for flow in model.flows.values()):
        return  # there is no R0 to be wrong
    harm = "R0 leaves it out of new infections, which gives the right threshold but the wrong size"
    infected = {*model.infected}
    counts = {*model.compartments} - ({*model.continuous} - infected)
    for name, flow in model.flows.items():
        if not flow.new_infection and _transmits(flow, counts, infected):
            key = f"flows.{stem(name)}"
            message = f"{key} passes infection on, but is not marked. {harm}. Add new_infection = true to it."
            yield Notice(Code.UNMARKED_INFECTION, message, model.place(key))
    uninfected = counts - infected
    for name in sorted(model.equations.keys() & infected - doubled - {*model.continuous}):
        gains = [term for term in _terms(model.equations[name]) if not term.could_extract_minus_sign()]
        if any(_above_the_line(term) & uninfected and _meets(term, counts, infected) for term in gains):
            yield Notice(
                Code.UNMARKED_INFECTION,
                f"equations.{stem(name)} has a term that passes infection on. {harm}. Move it to [flows], with "
                "new_infection = true; or, if a flow holds it already, remove it so that it does not count twice.",
                model.place(f"equations.{stem(name)}"),
            )


def _units_named(entry: Formula | ParameterEntry) -> list[str]:
    text = entry.unit.lower() if isinstance(entry, ParameterEntry) else ""
    return [unit for unit, words in UNIT_WORDS.items() if re.search(rf"(?<![a-z])({words})(?![a-z])", text)]


def _units(model: Model) -> Iterator[Notice]:
    file = model.file
    if model.name.lower().endswith(SBML_SUFFIXES) and "time_unit" not in file.model_fields_set:
        yield Notice(
            Code.DOUBTFUL_UNIT,
            "The file's unit of time is unstated, or is not a day, week, month or year. Nothing is converted, so where "
            "results say day, read that unit. Before using dates, write the model out with calibrate export, and see "
            "that its rates suit its time_unit.",
            model.place("time_unit"),
        )
    values = {name: each.value if isinstance(each, ParameterEntry) else each for name, each in file.parameters.items()}
    rates = {name: each.rate or each.per_capita for name, each in file.flows.items()} | {
        f"d{k}/dt": v for k, v in file.equations.items()
    }
    tokens = {
        name: {*TOKEN.findall(each)}
        for name, each in {**values, **file.define, **rates}.items()
        if isinstance(each, str)
    }

    # A recovery rate of 1/7 converts nothing, but a parameter such as days_per_week may.
    factors = {
        name: value
        for name, value in model.parameters.items()
        if re.search("day|week|month|year", name.lower()) or len(_units_named(file.parameters[stem(name)])) > 1
    }

    def converts(name: str, factor: float, parameter: str) -> bool:
        words = tokens.get(name, set())
        sizes = [float(word) if NUMBER.fullmatch(word) else factors.get(word) for word in words - {parameter}]
        return len(words) > 1 and any(size and abs(abs(math.log(abs(size))) - factor) < NEAR for size in sizes)

    def reaches_a_rate(name: str, factor: float) -> bool:
        """By some way on which nothing converts it."""
        reached, waiting = set(), [name]
        while waiting:
            if (used := waiting.pop()) not in reached and not converts(used, factor, name):
                reached.add(used)
                waiting += [user for user, words in tokens.items() if used in words]
        return not reached.isdisjoint(rates)

    for name, entry in file.parameters.items():
        named, text = _units_named(entry), getattr(entry, "unit", "")
        if len(named) == 1 and named[0] != model.time_unit:
            days = DAYS_PER_UNIT[named[0]] / model.days_per_unit
            if reaches_a_rate(name, abs(math.log(days))):
                yield Notice(
                    Code.DOUBTFUL_UNIT,
                    f"parameters.{name} has the unit '{text}', but the model runs in {model.time_unit}s, and nothing "
                    f"converts it: a {named[0]} is {days:.5g} {model.time_unit}s. Convert the value and its unit.",
                    model.place(f"parameters.{name}"),
                )
