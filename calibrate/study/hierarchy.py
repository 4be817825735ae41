"""Priors whose arguments name other fitted quantities, as in a hierarchical model.

Such a quantity also has a score: where it lies in its prior given its parents, on the scale of a unit normal. Scores
are independent under the priors, so in them there is no funnel (Papaspiliopoulos, Roberts and Sköld 2007).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy import special

from calibrate.arrays import Array
from calibrate.autodiff import columns, elementwise, plain
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Vectorised
from calibrate.model.strata import stem
from calibrate.study.priors import FAMILIES, Fitted

LARGEST_SCORE = 37.0  # beyond which a tail's probability is zero in floats
NUDGE = 1e-6


def in_order(parents: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """The names that have parents, in generations that need only earlier ones."""
    sorter, generations = TopologicalSorter(parents), []
    try:
        sorter.prepare()
    except CycleError as error:
        circle = error.args[1]
        problem = f"priors go in a circle ({' and '.join(circle[:-1][:8])}). Give one of them numbers."
        raise InputError(problem, Code.CIRCULAR_DEFINITION, f"fit.{stem(circle[0])}.prior") from None
    while ready := {*sorter.get_ready()}:
        generations.append([name for name in parents if name in ready and parents[name]])
        sorter.done(*ready)
    return generations[1:]


class Siblings:
    """Quantities of one generation whose priors have one family and one spread. Tables are [parameter set, sibling]."""

    def __init__(self, members: Sequence[Fitted]) -> None:
        priors = [each.prior for each in members if each.prior]
        self.names, self.family = [each.name for each in members], priors[0].family
        self.arguments = [Vectorised(formulas) for formulas in zip(*(each.formulas for each in priors), strict=True)]
        self.lower, self.upper = np.array([[each.lower, each.upper] for each in members]).T

    def _given(self, values: Mapping[str, Array]) -> list[Array]:
        return [columns(each.each(values)) for each in self.arguments]

    def _tails(self, arguments: Sequence[Array]) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """From values to their scores, and back. Each side goes by its own tail, in which it keeps its digits."""
        distribution = FAMILIES[self.family].distribution(*arguments)
        below, above = distribution.cdf(self.lower), distribution.sf(self.upper)
        mass = self._mass(arguments)

        def score(values: Array) -> Array:
            left, right = (distribution.cdf(values) - below) / mass, (distribution.sf(values) - above) / mass
            left = np.where(below > 0.5, (distribution.sf(self.lower) - distribution.sf(values)) / mass, left)
            return np.where(left < 0.5, special.ndtri(left), -special.ndtri(right)).clip(-LARGEST_SCORE, LARGEST_SCORE)

        def value(scores: Array) -> Array:
            left, right = below + mass * special.ndtr(scores), above + mass * special.ndtr(-scores)
            return np.where(left < right, distribution.ppf(left), distribution.isf(right))

        return score, value

    def _mass(self, arguments: Sequence[Array]) -> Array:
        """Within the bounds."""
        distribution, ends = FAMILIES[self.family].distribution(*arguments), np.array([[self.lower], [self.upper]])
        (first, last), (beyond_first, beyond_last) = distribution.cdf(ends), distribution.sf(ends)
        return np.where(first > 0.5, beyond_first - beyond_last, last - first)

    def values(self, known: Mapping[str, Array]) -> Array:
        """From their scores and their parents' values. NaN where those give no distribution."""
        scores, given = columns([known[name] for name in self.names]), self._given(known)
        floor = {"normal": -np.inf, "lognormal": 0.0}.get(self.family)
        if floor is not None and (self.lower == floor).all() and np.isinf(self.upper).all():
            linear = np.where(given[1] > 0, given[0] + given[1] * scores, np.nan)
            return linear if floor else np.exp(linear)
        inputs = [plain(each) for each in (scores, *given)]

        def slope(index: int) -> Array:
            """A quantile has no closed derivative by a shape."""
            step = NUDGE * np.where((inputs[index] == 0) | (index == 0), 1.0, np.abs(inputs[index]))
            ends = [[*inputs[:index], inputs[index] + shift, *inputs[index + 1 :]] for shift in (step, -step)]
            above, below = (self._tails(each[1:])[1](each[0]) for each in ends)
            return (above - below) / (2 * step)

        found = self._tails(inputs[1:])[1](inputs[0])
        return elementwise(found, [scores, *given], [partial(slope, index) for index in range(len(inputs))])

    def scores(self, values: Mapping[str, Array]) -> Array:
        return self._tails(self._given(values))[0](columns([values[name] for name in self.names]))

    def log_densities(self, values: Mapping[str, Array]) -> Array:
        given, own = self._given(values), columns([values[name] for name in self.names])
        return FAMILIES[self.family].distribution(*given).logpdf(own) - np.log(self._mass(given))


class Hierarchy:
    """It is empty if no prior names a fitted quantity. All mappings have an array for each fitted name."""

    def __init__(self, fitted: Sequence[Fitted]) -> None:
        self.fitted = {each.name: each for each in fitted}
        self.siblings, self.ancestors = list[Siblings](), dict[str, set[str]]()
        for generation in in_order({each.name: each.parents for each in fitted}):
            alike: dict[object, list[Fitted]] = {}
            for name in generation:
                own = self.fitted[name]
                assert own.prior
                alike.setdefault((own.prior.family, own.prior.formulas[-1]), []).append(own)
                self.ancestors[name] = {*own.parents}.union(*(self.ancestors.get(each, ()) for each in own.parents))
            self.siblings += map(Siblings, alike.values())

    @np.errstate(all="ignore")
    def values(self, scores: Mapping[str, Array]) -> dict[str, Array]:
        """Where `scores` has the score of each quantity with parents, and the value of every other."""
        found = dict(scores)
        for each in self.siblings:
            table = each.values(found)
            found |= {name: table[:, column] for column, name in enumerate(each.names)}
        return found

    def _by_name(self, tables: Callable[[Siblings], Array]) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            return {name: own for each in self.siblings for name, own in zip(each.names, tables(each).T, strict=True)}

    def scores(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Of the quantities that have parents."""
        return self._by_name(lambda each: each.scores(values))

    def log_densities(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Of the quantities that have parents."""
        return self._by_name(lambda each: each.log_densities(values))

    def drawn(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Joint draws of each quantity whose prior is proper, as those of its ancestors are."""
        drawn = {}
        for name, each in self.fitted.items():
            if each.parents:
                drawn[name] = rng.standard_normal(count)
            else:
                drawn[name] = each.quantile(rng.random(count)) if each.proper else np.full(count, each.start)
        return {
            name: each
            for name, each in self.values(drawn).items()
            if all(self.fitted[other].proper for other in (name, *self.ancestors.get(name, ())))
        }
