"""What a projection counts: cases, reported or all, and the people among whom they arise."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import sympy

from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Expression, names_in
from calibrate.model.graph import populations
from calibrate.projection.trajectories import PEOPLE
from calibrate.study import Observation, Study
from calibrate.study.counting import Counting, counts_events, mean_rate
from calibrate.study.drift_and_season import season_terms
from calibrate.tables.cells.words import words_of

LARGEST_SHARE = 10  # above this many counts for each event in a model of fractions, the counts are of people
RATE_WORDS, RATE_BASES = {"incidence", "rate", "api", "taux"}, (100, 1000, 10_000, 100_000)
GIVE_POPULATION = "Set 'population' under [projection], or give it to 'calibrate project' with --population."


class Headcount(Enum):
    """How far the number of people is known. Each value says why results that need it cannot be given."""

    KNOWN = ""
    FITTED = "the population was fitted, and case counts cannot tell its size"
    RATE = "the data are a rate, so the number of people is not known"
    FRACTIONS = "the model is in fractions, so the number of people is not known"


@dataclass(frozen=True)
class Outcomes:
    """`cases` and `deaths` are per unit time. None stands where nothing says what a quantity is.

    Where `cases` are the reported ones but `deaths` are of all, `all_cases` are those behind the deaths. `series` is
    the observed one that shows the level of cases, and `tracks` says that it is a multiple of them.
    """

    noun: str
    cases: Expression
    population: Expression | None
    deaths: Expression | None
    reported: bool = False
    all_cases: Expression | None = None
    series: Observation | None = None
    tracks: bool = False
    headcount: Headcount = Headcount.KNOWN
    among: float | None = None  # the people in whom cases are counted, if those only stand for a population

    @property
    def basis(self) -> str:
        return "reported" if self.reported else "all"

    @property
    def kind(self) -> str:
        """Such as "reported cases" or "all cases"."""
        return self.noun if "report" in self.noun.lower() else f"{self.basis} {self.noun}"

    @property
    def _among(self) -> str:
        return "" if self.among is None else " per person" if self.among == 1 else f" per {self.among:,.0f} people"

    @property
    def heading(self) -> str:
        """Over a column of counts."""
        return self.kind[0].upper() + self.kind[1:] + self._among

    @property
    def label(self) -> str:
        """After a count."""
        return self._words + self._among

    @property
    def _words(self) -> str:
        return self.kind if self.reported else f"{self.noun} (reported or not)"

    @property
    def unit(self) -> str:
        """Of incidence."""
        people = "of the fitted population" if self.headcount is Headcount.FITTED else "people"
        return f"{self._words} a year" if self.population is None else f"{self._words} per {PEOPLE:,} {people} a year"

    @property
    def known(self) -> dict[str, Expression]:
        found = {"cases": self.cases, "population": self.population, "deaths": self.deaths, "all_cases": self.all_cases}
        return {name: each for name, each in found.items() if each is not None}


def outcomes_of(study: Study) -> Outcomes | None:
    counting = Counting(study)
    events = [each for each in study.observations.values() if counts_events(each)]
    if (found := _as_stated(counting, events)) is None:
        return None
    found = _with_headcount(counting, _with_basis(counting, found, events))
    if (people := study.file.projection.population) is None:
        return found
    if found.headcount is Headcount.KNOWN and found.population is not None:
        raise InputError(
            "is for results in fractions, a rate or a fitted population, and "
            "these are in people whose number the study gives. Remove it.",
            Code.CONFLICTING_KEYS,
            study.place("projection.population"),
        )
    scaled = {"cases": people / found.among * found.cases} if found.among else {}
    if found.headcount in (Headcount.RATE, Headcount.FRACTIONS):
        size = people / (found.among or 1) if found.headcount is Headcount.RATE else people
        scaled = {name: size * each for name, each in found.known.items() if name != "cases"} | scaled
    elif found.headcount is Headcount.FITTED and found.all_cases is not None:
        scaled = {name: people / found.known["population"] * found.known[name] for name in ("deaths", "all_cases")}
    return replace(found, **{"population": sympy.Float(people), **scaled}, headcount=Headcount.KNOWN, among=None)


def _as_stated(counting: Counting, events: list[Observation]) -> Outcomes | None:
    """The stated outcome, else the first observed series that counts events, else the infections of a single host."""
    model = counting.study.bare_model
    population, deaths = model.outcomes.get("population"), model.outcomes.get("deaths")
    stated = counting.study.file.outcomes
    if deaths is not None and stated.deaths is None and stated.cases is not None:
        deaths = counting.in_study_population(deaths)
    if "cases" in model.outcomes:
        return Outcomes("cases", model.outcomes["cases"], population, deaths)
    if events:
        return Outcomes(events[0].label, mean_rate(counting.study, events[0]), population, deaths)
    infections = [flow for flow in model.flows.values() if flow.new_infection]
    groups = [group for group in populations(model) if any(flow.destination in group for flow in infections)]
    if len(groups) != 1:
        return None
    everyone = sympy.Add(*map(sympy.Symbol, groups[0]))
    return Outcomes("infections", sympy.Add(*(flow.rate for flow in infections)), population or everyone, deaths)


def _with_basis(counting: Counting, found: Outcomes, events: list[Observation]) -> Outcomes:
    """Cases are the reported ones if they are what a series expects, or carry the same fitted share as it does."""
    study, cases, stated = counting.study, found.cases, counting.study.file.outcomes
    if not events:
        return found

    def closeness(series: Observation) -> tuple[bool, bool, bool, float]:
        mean, end = mean_rate(counting.study, series), float(series.end[-1])
        return (
            counting.ratio(mean, cases) is not None,
            end > study.end - study.clock.year,
            counting.equal(mean, cases),
            end,
        )

    def fitted_in(expression: Expression) -> set[str]:
        return names_in(counting.resolved(expression)) & study.fitted.keys()

    series = max(events, key=closeness) if "cases" in study.bare_model.outcomes else events[0]
    tracks, _, reported, _ = closeness(series)
    whole = counting.events_behind(cases, stated.cases or study.file.observe[series.name].mean)
    shares = set() if whole is None else fitted_in(cases) - fitted_in(whole)
    seasons = {name for each in study.file.season.items() for terms in season_terms(*each) for name in terms}
    # A season that multiplies the cases moves them about within the year, and leaves none out.
    if whole is None or counting.equal(cases, whole) or (shares and shares <= seasons):
        return replace(found, reported=reported, series=series, tracks=tracks)
    # A factor that deaths have too, such as the share who fall ill, says what a case is and not what is reported.
    own_deaths = study.scope.model.outcomes.get("deaths")
    if found.deaths is None or shares:
        partial = found.deaths is None or shares.isdisjoint(fitted_in(found.deaths))
    else:
        partial = own_deaths is not None and counting.equal(found.deaths, counting.in_study_population(own_deaths))
    reported |= partial and tracks and fitted_in(mean_rate(counting.study, series)) <= fitted_in(cases)
    all_cases = whole if reported and partial and found.deaths is not None else None
    return replace(found, reported=reported, all_cases=all_cases, series=series, tracks=tracks)


def _with_headcount(counting: Counting, found: Outcomes) -> Outcomes:
    study, population = counting.study, found.population
    per = counting.per(found.series) if found.series else None
    if counting.in_fractions(population):
        own = study.scope.model.outcomes.get("cases")
        shares = None if own is None else counting.ratio(found.cases, own)
        # A series that was observed is in its own units already.
        observed = found.reported and (own is None or (shares is not None and np.median(shares) > LARGEST_SHARE))
        return replace(found, headcount=Headcount.FRACTIONS, among=per if observed else 1)
    if population is None:
        return found
    unstated = found.series and RATE_WORDS & words_of(found.series.label) and counting.in_fractions(None)
    for base in [per] if per else RATE_BASES if unstated else ():
        if counting.equal(population, sympy.Integer(base)):
            return replace(found, headcount=Headcount.RATE, among=base)
    return replace(found, headcount=Headcount.FITTED) if counting.is_fitted(population) else found
