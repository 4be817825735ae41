"""The people behind a series: a number, a column that is named, or one that is found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.model.expressions import NAME
from calibrate.storage.files import Document
from calibrate.tables import Series, Table
from calibrate.tables.cells.headings import PEOPLE, is_population, rate_base
from calibrate.tables.cells.words import words_of

COVARIATE = "residents"  # for a column that an expression cannot use as it is


class Population(NamedTuple):
    name: str  # as an expression spells it
    first: float
    last: float
    heading: str | None  # of its column

    def summary(self) -> Document:
        return {"column": self.heading} if self.heading else {"value": self.last}


def stated_population(table: Table, series: Series, column: str) -> Population:
    with at("--population"):
        people = table.series(column, zeros=False)
        known = people.values[np.isfinite(series.values) & np.isfinite(people.values)]
        if people.name == series.name or not len(known) or (known <= 0).any():
            raise InputError(
                f"'{people.name}' must be another column, with numbers of people above zero.", Code.BAD_VALUE
            )
    return Population(COVARIATE, float(known[0]), float(known[-1]), people.name)


def found_population(table: Table, series: Series) -> Population | None:
    """A column that is headed as all the people, and has more of them than there are cases."""
    seen = np.isfinite(series.values)
    for column in (name for name in table.columns if is_population(name) and name != series.name):
        try:
            people = table.series(column).values[seen]
        except InputError:
            continue
        known, name = np.isfinite(people), "_".join(column.split())
        if known.any() and (people > series.values[seen])[known].all():
            spelling = name if NAME.fullmatch(name) and name.isascii() and known.all() else COVARIATE
            return Population(spelling, float(people[known][0]), float(people[known][-1]), column)
    return None


def unused_population(columns: Sequence[str], value: str) -> list[str]:
    """A guess about a column that may be the population, or only a part of it."""
    likely = [name for name in columns if words_of(name) & PEOPLE and name != value and not rate_base(name)]
    return [f"If '{name}' is the number of people behind the series, give it with --population." for name in likely[:1]]
