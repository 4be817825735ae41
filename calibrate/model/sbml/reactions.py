"""SBML's reactions and rate rules, as flows and equations."""

from collections import defaultdict
from collections.abc import Collection

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.sbml import Component, unsupported
from calibrate.model.sbml.mathml import Term, added, divided, multiplied, negated, number
from calibrate.model.sbml.quantities import (
    Quantities,
    is_amount,
    label,
    math_of,
    references_of,
    stoichiometry_of,
    written,
)
from calibrate.storage.files import Document


def dynamics_of(quantities: Quantities, infections: Collection[str], as_equations: Collection[str]) -> Document:
    """`flows` and `equations`, and the rates of reactions in `define`. The other arguments are ids of reactions."""
    _check_sizes(quantities)
    names, define = quantities.names, dict(quantities.document["define"])
    flows: Document = {}
    terms: dict[str, list[Term]] = defaultdict(list)
    for key, reaction in quantities.reactions.items():
        name, law = names[key], written(quantities.defined(key, quantities.now))
        with at(label(reaction)):
            _check_reaction(reaction)
            changes = _net_changes(reaction, quantities)
            rates = {each: _in_own_units(Term(name), quantities.species[each], quantities) for each in changes}
            ends = {{"-1": "from", "1": "to"}.get(change.text): names[each] for each, change in changes.items()}
            is_flow = None not in ends and len(ends) == len(changes) and len({*rates.values()}) == 1
            if key in infections and not is_flow:
                raise InputError(
                    "is marked as a new infection, but does not move one individual. Remove the mark.",
                    Code.CONFLICTING_KEYS,
                )
        if not is_flow or key in as_equations:
            define[name] = law
            for each, change in changes.items():
                terms[each].append(_scaled(change, rates[each]))
            continue
        marks = {"new_infection": True} if key in infections else {}
        if (rate := rates.popitem()[1].text) == name:
            flows[name] = {**ends, "rate": law, **marks}
        else:
            define[name], flows[quantities.namer.fresh(f"{key}_flow")] = law, {**ends, "rate": rate, **marks}
    for key, rule in quantities.rules.items():
        if rule.isRate():
            with at(label(rule, key)):
                terms[key].append(quantities.term(math_of(rule)))
    equations = {names[key]: written(added(each)) for key, each in terms.items()}
    if not (flows or equations):
        equations = {names[key]: 0.0 for key in quantities.states}
    return {"define": define, "flows": flows, "equations": equations}


def _check_sizes(quantities: Quantities) -> None:
    for key, species in quantities.species.items():
        if species.getCompartment() in quantities.varying and not (is_amount(species) or key in quantities.formulas):
            raise unsupported(
                "is a concentration in a compartment whose size changes",
                'Make it an amount, with hasOnlySubstanceUnits="true".',
                label(species),
            )


def _check_reaction(reaction: Component) -> None:
    if reaction.getFast():
        raise unsupported("is a fast reaction", 'Give it fast="false" and a high rate.')
    law = reaction.getKineticLaw()
    if law.isSetTimeUnits() or law.isSetSubstanceUnits():
        raise unsupported("has a kinetic law with units of its own", "Write the law in the model's units.")


def _net_changes(reaction: Component, quantities: Quantities) -> dict[str, Term]:
    """By how many units each state changes. A catalyst cancels."""
    parts: dict[str, list[Term]] = defaultdict(list)
    for sign, reference in references_of(reaction):
        key = reference.getSpecies()
        if key not in quantities.species:
            raise InputError(f"'{key}' is not a species. {suggest(key, quantities.species)}", Code.UNKNOWN_NAME)
        if quantities.species[key].getBoundaryCondition():
            continue
        if key in quantities.rules or key not in quantities.states:
            raise InputError(
                f"changes '{key}', which is constant or has a rule. Give that boundaryCondition=\"true\".",
                Code.CONFLICTING_KEYS,
            )
        count = _count(reference, quantities)
        parts[key].append(count if sign > 0 else negated(count))
    found = {}
    for key, each in parts.items():
        counts = [count for count in map(written, each) if isinstance(count, float)]
        found[key] = number(sum(counts)) if len(counts) == len(each) else added(each)
    return {key: change for key, change in found.items() if written(change) != 0}


def _count(reference: Component, quantities: Quantities) -> Term:
    if reference.isSetStoichiometryMath():
        return quantities.term(math_of(reference.getStoichiometryMath()))
    named = reference.getLevel() > 2 and reference.getId() in quantities.names
    return quantities.now(reference.getId()) if named else stoichiometry_of(reference)


def _in_own_units(rate: Term, species: Component, quantities: Quantities) -> Term:
    if factor := species.getConversionFactor() or quantities.model.getConversionFactor():
        rate = multiplied([rate, quantities.now(factor)])
    return rate if is_amount(species) else divided(rate, quantities.now(species.getCompartment()))


def _scaled(change: Term, rate: Term) -> Term:
    value = written(change)
    if isinstance(value, float) and value < 0:
        return negated(multiplied([number(-value), rate]))
    return multiplied([change, rate])
