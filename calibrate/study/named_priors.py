"""Reads the priors in [fit] that name other quantities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy
from scipy import ndimage, special

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model import Expression, Vectorised, names_in, substitute
from calibrate.model.strata import stem
from calibrate.notices import and_list
from calibrate.study.hierarchy import Hierarchy, in_order
from calibrate.study.priors import Fitted, fitted_parameter, prior_call, prior_of
from calibrate.study.schema import FitEntry, StudyFile
from calibrate.study.scope import Scope

MARGINAL_DRAWS, SMOOTHING = 2000, 25  # the second in draws, so that the report's curve of such a prior is not jagged
RANGE_FAMILIES = {"uniform": -np.inf, "loguniform": 0.0}  # whose ends move with their arguments, and their least value


def _formulas(
    key: str, text: str, scope: Scope, fitted: Mapping[str, Fitted]
) -> tuple[str, dict[str, list[Expression]]]:
    """The family, and its arguments for each flat name, in terms of fitted quantities alone."""
    family, arguments = prior_call(text, scope.names)
    fixed = {name: each for name, each in scope.meanings().items() if name not in fitted}
    numbers = {name: sympy.Float(each) for name, each in scope.model.parameters.items() if name not in fitted}
    found: dict[str, list[Expression]] = {}
    for argument in arguments:
        for flat, each in scope.strata.assigned(key, scope.strata.evaluated(argument)).items():
            formula = substitute(substitute(scope.in_full(each), fixed), numbers)
            if others := names_in(formula) - fitted.keys():
                problem = f"must not change over time, but uses '{min(others).partition('#')[0]}'. Use parameters."
                raise InputError(problem, Code.BAD_PRIOR)
            found.setdefault(flat, []).append(formula)
    return family, found


def with_named_priors(
    file: StudyFile, scope: Scope, fitted: Mapping[str, Fitted], keys: list[str]
) -> dict[str, Fitted]:
    """`keys` are those of [fit] whose priors have names in them. In `fitted` they have no prior yet."""
    found, pending = dict(fitted), dict[str, tuple[FitEntry, str, list[Expression]]]()
    for key in keys:
        with at(f"fit.{key}"):
            family, by_name = _formulas(key, str(file.fit[key].prior), scope, fitted)
        pending |= {flat: (file.fit[key], family, each) for flat, each in by_name.items()}
    parents = {name: sorted(names_in(*formulas)) for name, (*_, formulas) in pending.items()}
    generations = in_order(parents)
    for name in [*(name for name in pending if not parents[name]), *(name for each in generations for name in each)]:
        entry, family, formulas = pending[name]
        with at(f"fit.{stem(name)}"):
            typical = Vectorised(formulas).each({parent: found[parent].start for parent in parents[name]})
            prior = prior_of(str(entry.prior), family, tuple(map(float, typical)))
            own = fitted_parameter(name, entry, fitted[name].model_value, prior)
        if parents[name]:
            own = replace(own, prior=replace(prior, formulas=tuple(formulas)))
            if family in RANGE_FAMILIES:
                own = replace(own, lower=max(fitted[name].lower, RANGE_FAMILIES[family]), upper=fitted[name].upper)
        found[name] = own
    return found | _with_marginals(found)


def _with_marginals(fitted: Mapping[str, Fitted]) -> dict[str, Fitted]:
    """The priors of those with parents, with the parents unknown. A parent with no prior is tried about its start."""
    rng, hierarchy, scores = np.random.default_rng(0), Hierarchy(list(fitted.values())), {}
    for name, each in fitted.items():
        shares = rng.permutation(np.arange(0.5, MARGINAL_DRAWS)) / MARGINAL_DRAWS
        if each.proper:
            scores[name] = special.ndtri(shares) if each.parents else each.quantile(shares)
        else:
            nearby = each.start + (abs(each.start) + 1) * special.ndtri(shares)
            scores[name] = np.where((each.lower < nearby) & (nearby < each.upper), nearby, each.start)
    values, found = hierarchy.values(scores), {}
    for name in hierarchy.ancestors:
        if np.isnan(values[name]).mean() > 0.005:
            raise InputError(
                f"is no distribution for some values that {and_list(fitted[name].parents)} may take, such as a spread "
                "below zero. Give bounds, such as lower = 0, or narrower priors.",
                Code.BAD_PRIOR,
                f"fit.{stem(name)}.prior",
            )
        draws = np.sort(values[name][np.isfinite(values[name])])
        found[name] = replace(fitted[name], marginal=ndimage.gaussian_filter1d(draws, SMOOTHING, mode="nearest"))
    return found
