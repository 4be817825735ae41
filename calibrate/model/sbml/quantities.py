"""What each id of an SBML model stands for: a parameter, a state or a definition, now and at the start."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.expressions import RESERVED
from calibrate.model.naming import Namer
from calibrate.model.sbml import Component, unsupported
from calibrate.model.sbml.mathml import TIME, Resolve, Term, Translator, divided, ids_in, multiplied, number
from calibrate.model.schema import Formula
from calibrate.storage.files import Document


def label(component: Component, key: str = "") -> str:
    """Its place, for messages."""
    return f"{component.getElementName()} '{key or component.getId()}'"


def math_of(component: Component | None, what: str = "formula") -> Component:
    if component is None or not component.isSetMath():
        raise unsupported(f"has no {what}", "Give it one.")
    return component.getMath()


def written(term: Term) -> Formula:
    """A number where the text is one."""
    return float(term.text) if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", term.text) else term.text


def references_of(reaction: Component) -> Iterator[tuple[int, Component]]:
    yield from ((-1, each) for each in reaction.getListOfReactants())
    yield from ((1, each) for each in reaction.getListOfProducts())


def is_amount(species: Component) -> bool:
    """Whether its id stands for an amount, and not a concentration."""
    compartment = species.getModel().getCompartment(species.getCompartment())
    return bool(species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0)


def by_id(pairs: Iterable[tuple[str, Component]]) -> dict[str, Component]:
    found = {}
    for key, component in pairs:
        if key in found:
            raise InputError("appears twice. Keep one.", Code.BAD_NAME, label(component, key))
        found[key] = component
    return found


class Quantities:
    """Sorts the ids of a model, and fills in the `parameters`, `initial` and `define` of its document."""

    def __init__(self, model: Component) -> None:
        self.model = model
        self.translator = Translator(by_id((each.getId(), each) for each in model.getListOfFunctionDefinitions()))
        self.rules = by_id((each.getVariable(), each) for each in model.getListOfRules())
        self.assignments = by_id((each.getSymbol(), each) for each in model.getListOfInitialAssignments())
        changes = [each for event in model.getListOfEvents() for each in event.getListOfEventAssignments()]
        self.changed = {each.getVariable(): each for each in changes}
        references = [each for reaction in model.getListOfReactions() for _, each in references_of(reaction)]
        # Only in Level 3 does the id of a reactant or product stand for its stoichiometry.
        named = [each for each in references if each.isSetId() and model.getLevel() > 2]
        listed = (model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters(), named)
        self.components = by_id((each.getId(), each) for each in chain(*listed, model.getListOfReactions()))
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.reactions = {each.getId(): each for each in model.getListOfReactions()}
        self._check_targets()

        self.namer = Namer([*RESERVED, *self.components])
        self.names = {key: self.namer.fresh(f"{key}_") if key in RESERVED else key for key in self.components}
        self.locals = {key: self._local_names(key, each) for key, each in self.reactions.items()}
        self.formulas = self._formulas()
        self.states = {key: each for key, each in self.components.items() if self._is_state(key)}
        self.varying = self._dependents([TIME, *self.states])
        self.sizeless = [each.getId() for each in model.getListOfCompartments() if self._is_sizeless(each)]
        for key in self.sizeless:
            del self.names[key]
        self.starts: dict[str, str] = {}
        self._unwritten: list[str] = []
        self.document: Document = {"parameters": {}, "initial": {}, "define": {}}

    def _check_targets(self) -> None:
        for key, species in self.species.items():
            if self.model.getCompartment(species.getCompartment()) is None:
                hint = suggest(species.getCompartment(), [each.getId() for each in self.model.getListOfCompartments()])
                raise InputError(f"its compartment does not exist. {hint}", Code.UNKNOWN_NAME, label(species, key))
        for key, setter in chain(self.rules.items(), self.assignments.items(), self.changed.items()):
            with at(label(setter, key)):
                if key not in self.components or key in self.reactions:
                    hint = suggest(key, [each for each in self.components if each not in self.reactions])
                    raise InputError(f"sets no species, parameter or compartment. {hint}", Code.UNKNOWN_NAME)
                rule = self.rules.get(key)
                if rule is not None and rule is not setter and rule.isAssignment():
                    raise InputError("sets what an assignment rule defines. Keep one.", Code.CONFLICTING_KEYS)
                # Level 1 cannot say what is constant.
                fixed = self.components[key].getConstant() and self.model.getLevel() > 1
                if fixed and setter is not self.assignments.get(key):
                    raise InputError('changes a constant. Give that constant="false".', Code.CONFLICTING_KEYS)

    def _local_names(self, key: str, reaction: Component) -> dict[str, tuple[str, Component]]:
        law = reaction.getKineticLaw()
        with at(label(reaction)):
            math_of(law, "kinetic law")
            listed = by_id((each.getId(), each) for each in map(law.getParameter, range(law.getNumParameters())))
        return {own: (self.namer.fresh(f"{key}_{own}"), each) for own, each in listed.items()}

    def _formulas(self) -> dict[str, Component]:
        """Of all that is defined at every moment: by an assignment rule, or as the rate of a reaction."""
        found = {key: each.getKineticLaw().getMath() for key, each in self.reactions.items()}
        for key, rule in self.rules.items():
            with at(label(rule, key)):
                found |= {key: math_of(rule)} if rule.isAssignment() else {}
        return found

    def _is_state(self, key: str) -> bool:
        species = self.species.get(key)
        reacts = species is not None and not (species.getBoundaryCondition() or species.getConstant())
        return key not in self.formulas and (reacts or key in self.rules or key in self.changed)

    def _is_sizeless(self, compartment: Component) -> bool:
        key = compartment.getId()
        given = compartment.isSetSize() or self.model.getLevel() == 1
        return not (given or key in self.assignments or key in self.rules or key in self.changed)

    def _dependents(self, keys: Iterable[str]) -> set[str]:
        users = defaultdict(list)
        for key, formula in self.formulas.items():
            for used in {*ids_in(formula)}.difference(self.locals.get(key, ())):
                users[used].append(key)
        found, waiting = set(), list(keys)
        while waiting:
            found.add(key := waiting.pop())
            waiting += users.pop(key, [])
        return found

    def states_behind(self, formula: Component) -> set[str]:
        """The states that a formula reads, by itself or through rules and reactions."""
        found, waiting = set(), list(ids_in(formula))
        while waiting:
            if (key := waiting.pop()) not in found and key in self.varying:
                found.add(key)
                waiting += ids_in(self.formulas[key]) if key in self.formulas else []
        return found & self.states.keys()

    def is_constant(self, formula: Component) -> bool:
        return self.varying.isdisjoint(ids_in(formula))

    def now(self, key: str) -> Term:
        if key in self.sizeless:
            raise unsupported(f"needs the size of compartment '{key}', a missing value", "Give it a size, such as 1.")
        if key != TIME and key not in self.names:
            raise InputError(f"'{key}' is not defined. {suggest(key, self.names)}", Code.UNKNOWN_NAME)
        return Term(self.names.get(key, "t"))

    def at_start(self, key: str) -> Term:
        """The value at t = 0, which gets a name of its own if it changes later."""
        if key == TIME:
            return Term("0")
        if key not in self.varying:
            return self.now(key)
        if key not in self.starts:
            self.starts[key] = self.namer.fresh(f"{key}_0")
            self._unwritten.append(key)
        return Term(self.starts[key])

    def term(self, formula: Component, resolve: Resolve | None = None) -> Term:
        return self.translator.term(formula, resolve or self.now)

    def defined(self, key: str, resolve: Resolve) -> Term:
        """An assignment rule or a kinetic law, in which local parameters hide other ids."""
        own = self.locals.get(key, {})
        with at(label(self.reactions.get(key) or self.rules[key], key)):
            return self.term(self.formulas[key], lambda used: Term(own[used][0]) if used in own else resolve(used))

    def _start(self, key: str) -> Term:
        if key in self.assignments:
            with at(label(self.assignments[key], key)):
                return self.term(math_of(self.assignments[key]), self.at_start)
        component = self.components[key]
        with at(label(component)):
            return self._species_start(component) if key in self.species else _value(component)

    def _species_start(self, species: Component) -> Term:
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise InputError("has both an initial amount and a concentration. Keep one.", Code.CONFLICTING_KEYS)
        if species.isSetInitialAmount():
            amount = number(species.getInitialAmount())
            return amount if is_amount(species) else divided(amount, self.at_start(species.getCompartment()))
        if not species.isSetInitialConcentration():
            raise unsupported("has no initial value", "Give it an amount, a concentration or an initial assignment.")
        value = number(species.getInitialConcentration())
        return multiplied([value, self.at_start(species.getCompartment())]) if is_amount(species) else value

    def write(self, lifted: Collection[str]) -> None:
        """The starting value of each state in `lifted` becomes a parameter."""
        parameters, initial, define = (self.document[key] for key in ("parameters", "initial", "define"))
        for key, name in self.names.items():
            if key in self.states:
                initial[name] = written(self.at_start(key) if key in lifted else self._start(key))
            elif key not in self.formulas:
                parameters[name] = _described(self._start(key), self.components[key])
            elif key not in self.reactions:
                define[name] = written(self.defined(key, self.now))
        for key, own in self.locals.items():
            for name, parameter in own.values():
                with at(label(self.reactions[key])), at(label(parameter)):
                    parameters[name] = _described(_value(parameter), parameter)
        while self._unwritten:
            key = self._unwritten.pop()
            if key in self.states:
                parameters[self.starts[key]] = written(self._start(key))
                initial[self.names[key]] = self.starts[key]
            else:
                define[self.starts[key]] = written(self.defined(key, self.at_start))

    @property
    def local_names(self) -> Mapping[str, str]:
        """By `reaction.parameter`, which no formula can mention."""
        return {f"{key}.{own}": name for key, each in self.locals.items() for own, (name, _) in each.items()}


def stoichiometry_of(reference: Component) -> Term:
    if reference.getLevel() > 2 and not reference.isSetStoichiometry():
        raise unsupported(f"has no stoichiometry for '{reference.getSpecies()}'", "Give it one, such as 1.")
    value, denominator = number(reference.getStoichiometry()), reference.getDenominator()
    return value if denominator == 1 else divided(value, number(denominator))


def _value(component: Component) -> Term:
    match component.getElementName():
        case "speciesReference":
            return stoichiometry_of(component)
        case "compartment" if component.isSetSize() or component.getLevel() == 1:
            return number(component.getSize())
        case "parameter" | "localParameter" if component.isSetValue():
            return number(component.getValue())
    raise unsupported("has no value", "Give it a number or an initial assignment.")


def _described(value: Term, component: Component) -> Formula | Document:
    about = component.getName()
    return written(value) if about in ("", component.getId()) else {"value": written(value), "about": about}
