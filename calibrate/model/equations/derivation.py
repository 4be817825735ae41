"""A model that marks no new infection, written again as a file whose flows do."""

from collections.abc import Hashable

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model.equations.infections import Classifier, Kind
from calibrate.model.equations.matching import Movement, factored, movements, with_remainders_opened
from calibrate.model.equations.terms import Term, Terms, check_count
from calibrate.model.functions import Expression
from calibrate.model.model import Inferred, Model
from calibrate.model.naming import Namer
from calibrate.model.printing import written
from calibrate.model.schema import FlowEntry, ModelFile
from calibrate.model.strata import stem


def derived(model: Model) -> tuple[ModelFile, Inferred]:
    """The file with flows in the place of its equations, and with the same dX/dt. An InputError says why not."""
    file = model.file
    by_level = {stem(key) for key in (*file.equations, *file.infected) if key != stem(key)}
    if unclear := by_level & {*map(stem, file.infected)}:
        raise InputError(f"the levels of {min(unclear)} are not all treated alike.", Code.NOT_APPLICABLE)
    terms = Terms(model)
    counts = terms.compartments - terms.infected - {*map(stem, file.continuous)}
    equations = {
        name: terms.of(terms.parsed(text))
        for name, text in file.equations.items()
        if name in (counts | terms.infected) - by_level
    }
    kept = {key: text for key, text in file.equations.items() if key not in equations}
    stated = {name: _parts(flow, terms) for name, flow in file.flows.items()}
    check_count(sum(map(len, equations.values())) + sum(map(len, stated.values())))

    def matched() -> tuple[list[Movement], Classifier]:
        found = movements(with_remainders_opened(equations, terms), terms, _kinds(file))
        return found, Classifier([*found, *(each for parts in stated.values() for _, each in parts)], terms, counts)

    found, classifier = matched()
    # A flow that holds infection and something else, as a reversible reaction does, is split as an equation is.
    mixed = [name for name, parts in stated.items() if _is_mixed(parts, classifier)]
    for name in mixed:
        if file.strata or file.flows[name].rate is None or file.flows[name].stages > 1:
            raise InputError(f"flows.{name} holds both infection and something else.", Code.NOT_APPLICABLE)
        for sign, (origin, destination, coefficient, state) in stated.pop(name):
            for end, direction in ((origin, -1), (destination, 1)):
                if end:
                    equations.setdefault(end, []).append(Term(sign * direction, coefficient, state))
    if mixed:
        found, classifier = matched()

    classifier.check_losses(found)
    classifier.check_net_rates(found)
    kinds = {name: _kind_of(parts, classifier) for name, parts in stated.items()}
    flows = {name: file.flows[name].model_copy(update={"new_infection": kinds[name].new_infection}) for name in stated}
    namer = Namer([*terms.names, *flows])
    for (origin, destination, kind), parts in _merged(found, classifier, list(file.initial)).items():
        name = namer.fresh(_flow_name(origin, destination))
        keys = {"from": origin, "to": destination, "rate": written(_rate(parts, terms))}
        flows[name], kinds[name] = FlowEntry.model_validate(keys | {"new_infection": kind.new_infection}), kind
    if not any(flow.new_infection for flow in flows.values()):
        raise InputError(
            "no term takes from the uninfected to the infected at a rate that the infected raise. Check that "
            "'infected' lists every compartment that carries infection, latent ones included, and no other.",
            Code.NO_R0,
        )
    define = file.define | {name: file.flows[name].rate for name in mixed}
    return file.model_copy(update={"flows": flows, "equations": kept, "define": define}), Inferred(
        tuple(name for name in flows if name not in stated),
        {name: kind.doubt for name, kind in kinds.items() if kind.doubt},
    )


def _kinds(file: ModelFile) -> dict[str, Hashable]:
    """A flow between compartments with different strata would add up levels, which equal terms do not."""
    strata = [*file.strata.values(), *(each for chosen in file.sets.values() for each in chosen.strata.values())]
    lists = [{*each.compartments} for each in strata] + [{*map(stem, file.continuous)}]
    return {name: tuple(name in each for each in lists) for name in file.initial}


def _parts(flow: FlowEntry, terms: Terms) -> list[tuple[int, Movement]]:
    """The terms of one of the file's own flows, each with its sign."""
    destination, found = flow.destination and stem(flow.destination), []
    origins: list[str | None] = [*map(stem, flow.origins)]
    for origin in origins or [None]:
        rate = terms.parsed(f"({flow.per_capita}) * {origin}" if flow.rate is None else flow.rate)
        ends = (origin, destination or (origin if flow.along else None))
        found += [(term.sign, Movement(*ends, term.coefficient, term.state)) for term in terms.of(rate)]
    return found


def _is_mixed(parts: list[tuple[int, Movement]], classifier: Classifier) -> bool:
    infected, above = classifier.terms.infected, classifier.terms.above
    forward = {each.state for sign, each in parts if sign > 0}
    backward = [each for sign, each in parts if sign < 0 and each.state not in forward]
    if any((each.origin in infected) != (each.destination in infected) and above(each.state) for each in backward):
        return True
    caused = [each for _, each in parts if above(each.state) & infected]
    return len({classifier.kind(each).new_infection for each in caused}) > 1


def _kind_of(parts: list[tuple[int, Movement]], classifier: Classifier) -> Kind:
    kinds = (classifier.kind(each) for _, each in parts)
    return max(kinds, key=lambda kind: (kind.new_infection, kind.doubt), default=Kind.TRANSFER)


def _merged(
    found: list[Movement], classifier: Classifier, order: list[str]
) -> dict[tuple[str | None, str | None, Kind], list[Movement]]:
    """The terms of each flow. New infections come first, so that they get the plainer names."""
    groups: dict[tuple[str | None, str | None, Kind], list[Movement]] = {}
    for each in found:
        groups.setdefault((each.origin, each.destination, classifier.kind(each)), []).append(each)
    places: dict[str | None, int] = {name: place for place, name in enumerate(order)}

    def rank(key: tuple[str | None, str | None, Kind]) -> tuple[int, bool, int, bool, str]:
        origin, destination, kind = key
        first, second = places[origin or destination], places.get(destination, len(order))
        return first, origin is not None, second, not kind.new_infection, kind.doubt

    return {key: groups[key] for key in sorted(groups, key=rank)}


def _rate(parts: list[Movement], terms: Terms) -> Expression:
    """Their sum, with a definition such as a force of infection put back if it is a factor of the whole."""
    products = [each.coefficient * each.state for each in parts]
    forms, factors = [factored(products)], {*sympy.Mul.make_args(products[0])}
    for name, own in terms.pieces.items():
        if len(own) == len(products) == len({*products}):
            for piece in own:
                rest = products[0] / piece
                if factors.issuperset(sympy.Mul.make_args(piece)) and {rest * each for each in own} == {*products}:
                    forms.append(rest * sympy.Symbol(name))
    return min(forms, key=sympy.count_ops)


def _flow_name(origin: str | None, destination: str | None) -> str:
    if origin and destination:
        return f"{origin}_to_{destination}"
    return f"out_of_{origin}" if origin else f"into_{destination}"
