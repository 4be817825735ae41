"""Ordinary slips in joining a model to data, which leave a study valid and its answers wrong."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from calibrate.analysis.slips import slips as model_slips
from calibrate.analysis.system.uninfected import UninfectedSystem
from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.engine.stochastic.totals import unmarked
from calibrate.errors import Location
from calibrate.inference.chance import chance_notices
from calibrate.model import Flow, names_in
from calibrate.model.expressions import NAME
from calibrate.model.functions import Total
from calibrate.model.graph import populations
from calibrate.model.sharing import holds
from calibrate.notices import Notice
from calibrate.study import Observation, Study
from calibrate.study.counting import Counting, counts_events, mean_rate
from calibrate.study.lengths import doubtful_lengths
from calibrate.tables.cells.headings import is_population, time_unit_named

FAR_BEYOND = 1.5
MOST_REPORTS = 1.05  # for each case


def study_notices(study: Study, values: Mapping[str, Array]) -> list[Notice]:
    """Slips, and why the data can say little. `values` are the estimates, or draws of them."""
    found = [slip.under(study.model.name) for slip in model_slips(unmarked(study.scope.model))]
    found += [*_about_time(study), *doubtful_lengths(study, fitted=True)]
    for part in map(study.within, dict.fromkeys(each.condition for each in study.observations.values())):
        priors, estimates = Counting(part), Counting(part, values)
        for series in part.observations.values():
            found += _beyond_population(priors, series) or _too_many_reports(estimates, series)
    if not any(each.code in (Code.BEYOND_POPULATION, Code.TOO_MANY_REPORTS) for each in found):
        found += chance_notices(study, values)  # which needs the number of people to be right
    return [*found, *study.notices]


def _about_time(study: Study) -> Iterator[Notice]:
    own, entries = study.clock.unit, [*study.file.observe.values(), *study.file.covariates.values()]
    tables = [] if study.clock.calendar or study.clock.data_unit else [study.sources.table(entry) for entry in entries]
    for source, columns in dict.fromkeys((table.source, table.time) for table in tables):
        if (unit := time_unit_named(columns)) not in (None, own):
            yield Notice(
                Code.DOUBTFUL_UNIT,
                f"{source}: the time column is headed '{columns[0]}', but its numbers are taken as {own}s, the model's "
                f'unit. If they are {unit}s, every rate is wrong: write time_unit = "{unit}" in [data]. If not, '
                f'write time_unit = "{own}".',
                Location(source, column=columns[0]),
            )


def _settled(counting: Counting, group: list[str]) -> float:
    """The most people in a group of compartments once births and deaths balance, as far as the priors allow."""
    system = UninfectedSystem(counting.study.model, group)
    values = {name: np.ravel(each) if np.ndim(each) else each for name, each in counting.known.items()}
    states, _ = system.steady(values)
    return float(states[:, np.isin(system.compartments, group)].sum(axis=1).max())


class _Counted(NamedTuple):
    """What a series counts."""

    flow: Flow | None
    compartments: set[str]
    largest_share: float  # the most that it makes of each person in them


def _counted(counting: Counting, series: Observation) -> _Counted | None:
    model, mean = counting.study.bare_model, mean_rate(counting.study, series)
    if counts_events(series):
        words = NAME.findall(counting.study.file.observe[series.name].mean)
        sources = {word: each for word in words if (each := model.whole(word)) is not None}
        sources = sources or {name: flow.rate for name, flow in model.flows.items()}
    elif holds(series.mean, Total) or series.likelihood.mean_is_probability:
        return None
    else:
        sources = {"": sympy.Add(*map(sympy.Symbol, names_in(mean) & {*model.compartments}))}
    for name, source in sources.items():
        flow = model.flows.get(name)
        among = {str(flow.origin or flow.destination)} if flow else names_in(source) & {*model.compartments}
        if among and (shares := counting.ratio(mean, source)) is not None:
            return _Counted(flow, among, float(np.abs(shares).max()))
    return None


def _beyond_population(counting: Counting, series: Observation) -> list[Notice]:
    model, values = counting.study.bare_model, series.values
    if not model.infected or model.events or (counted := _counted(counting, series)) is None:
        return []
    flow, among, share = counted
    refilled = {*model.equations, *(each.destination for each in model.flows.values())}
    if flow and flow.origin and flow.origin not in refilled:
        seen = values[series.firsts].sum()  # nobody comes back to be counted again
    else:
        weeks = (series.end - series.start) * model.days_per_unit / 7
        seen = (values / np.maximum(weeks, 1) if counts_events(series) else values).max()
    group = [name for each in populations(model) if among & {*each} for name in each]
    people = float(counting.value(sympy.Add(*map(sympy.Symbol, group)), counting.starts).max())
    if not seen > FAR_BEYOND * share * people > 0 or not seen > FAR_BEYOND * share * _settled(counting, group):
        return []
    message = (
        f"'{series.label}' reaches {values.max():,.6g}, far more than the model's population of {people:,.6g} could "
        f"give. Set the real population, or scale observe.{series.name}.mean to it."
    )
    return [Notice(Code.BEYOND_POPULATION, message, counting.study.place(f"observe.{series.name}.mean"))]


def _too_many_reports(counting: Counting, series: Observation) -> list[Notice]:
    study, text = counting.study, counting.study.file.observe[series.name].mean
    if not counts_events(series) or {*NAME.findall(text)}.isdisjoint({*study.fitted, *study.file.set}):
        return []
    mean, population = mean_rate(counting.study, series), study.bare_model.outcomes.get("population")
    if (whole := counting.events_behind(mean, text)) is None:
        return []
    if counting.in_fractions(population):
        sizes = [each[-1] for name, each in series.columns.items() if is_population(name)]
        people = counting.per(series) or next(iter(sizes), study.file.projection.population)
        whole = None if people is None else people * whole
    elif per := counting.per(series):
        whole = None if population is None else per * whole / population
    shares = None if whole is None else counting.ratio(mean, whole)
    if shares is None or np.median(shares) <= MOST_REPORTS:
        return []
    message = (
        f"The fit needs {np.median(shares):,.3g} reports in '{series.label}' for each case in the model, which is more "
        "than one. The population may be too small, the data may count other illness or repeat visits, or the model "
        "may give too few cases. Until that is settled, its cases, deaths and R0 should not be used."
    )
    return [Notice(Code.TOO_MANY_REPORTS, message, study.place(f"observe.{series.name}.mean"))]
