"""The outcomes of a model or study: the four that every command knows, and any further ones."""

import difflib
from collections.abc import Callable

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model.expressions import check_name
from calibrate.model.functions import Expression
from calibrate.model.schema import Formula, OutcomesEntry
from calibrate.model.strata import Strata, Table

MAIN_OUTCOMES = tuple(OutcomesEntry.model_fields)
MOST_OUTCOMES = 5000
MISSPELT = 0.85  # likeness to the name of a main outcome


def flat_outcomes(entry: OutcomesEntry, read: Callable[[Formula], Table], strata: Strata) -> dict[str, Expression]:
    """Cases, deaths and the population are summed over any strata. A further outcome has a value for each level."""
    found, texts = {}, entry.texts
    for name, text in texts.items():
        with at(name):
            check_name(name)
            for meant in difflib.get_close_matches(name.lower(), {*MAIN_OUTCOMES} - {*texts}, 1, MISSPELT):
                raise InputError(f"unknown key. Did you mean '{meant}'?", Code.UNKNOWN_KEY)
            table = read(text)
            if name in MAIN_OUTCOMES:
                found[name] = strata.one(table if name == "prevalence" else strata.summed(table, table.axes))
                continue
            if len(found) + strata.count(table.axes) > MOST_OUTCOMES:
                raise InputError(
                    f"with their levels, outcomes number over {MOST_OUTCOMES:,}, the limit.", Code.OVER_LIMIT
                )
            for levels in strata.every(table.axes):
                found[strata.label(name, table.axes, levels)] = table.at(dict(zip(table.axes, levels, strict=True)))
    return found
