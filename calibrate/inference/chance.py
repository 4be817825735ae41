"""Warns where so few are infected that a deterministic fit cannot be trusted.

Among n infected, each generation moves the log of their number at random with a variance of about 2 / n. The ODE leaves
that out, and so is too sure of itself wherever it adds up to as much as the stated errors of the data.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from calibrate.arrays import Array, spread
from calibrate.codes import Code
from calibrate.inference.density.particle_filter import readout_of
from calibrate.inference.density.prediction import Prediction
from calibrate.inference.density.simulator import Readout, Simulator
from calibrate.model import Expression, names_in
from calibrate.notices import Notice
from calibrate.study import Observation, Study
from calibrate.study.counting import Counting, counts_events
from calibrate.study.hosts import Hosts

TRIED_DRAWS = 16
REMEMBERED_GENERATIONS = 10  # after which the dynamics have usually pulled a chance departure back
MATTERS = 0.5  # the variance from chance, over that of the stated errors
SMALL_OUTBREAK, NEAR_ELIMINATION = 2000, 100  # people infected: at the peak, and in the last quarter of the rows


def chance_notices(study: Study, values: Mapping[str, Array]) -> list[Notice]:
    """`values` are the estimates, or draws of them."""
    values = {name: each[spread(len(each), TRIED_DRAWS)] for name, each in values.items()}
    if study.stochastic or not study.model.infected:
        return []
    return list(_chance_ignored(study, values))[:1]


def _hosts(study: Study) -> Hosts:
    model = study.model
    return Hosts.of(model, model.outcomes.get("population"), model.outcomes.get("cases"))


def _sum(names: set[str] | list[str]) -> Expression:
    return sympy.Add(*map(sympy.Symbol, sorted(names)))


def _people_in_one(study: Study, series: Observation, counting: Counting, hosts: Hosts) -> float | None:
    """How many people each of the model's stands for. None where its population is only nominal."""
    stated, own = study.file.projection.population, study.bare_model.outcomes.get("population")
    whole = float(np.median(counting.value(_sum(hosts.people), counting.starts)))
    if stated or (study.file.outcomes.population is not None and own is not None and not counting.per(series)):
        people = stated or float(np.median(counting.value(own, counting.starts)))
        return people / whole if whole > 0 and hosts.infected != {*hosts.people} else None
    return None if counting.per(series) or counting.in_fractions(None) else 1.0


@np.errstate(all="ignore")
def _chance_ignored(study: Study, values: Mapping[str, Array]) -> Iterator[Notice]:
    everything = list(study.observations.values())
    # A discrepancy is the study's own account of lasting departures, chance among them.
    exposed = [
        each for each in everything if not each.discrepancy and names_in(each.mean) & {*study.model.compartments}
    ]
    if not exposed:
        return
    parts, readouts = [study.within(each.condition) for each in exposed], []
    for series, part in zip(exposed, parts, strict=True):
        hosts = _hosts(part)
        flows = part.model.flows.values()
        ends = [each.rate for each in flows if each.origin in hosts.infected and each.destination not in hosts.infected]
        expressions = [
            _sum(hosts.infected),
            sympy.Add(*ends),
            sympy.Add(*(each.rate for each in hosts.infections.values())),
        ]
        times = series.time if series.clock.calendar or not series.summed else (series.start + series.end) / 2
        readouts.append(
            Readout(expressions, np.zeros(len(times)), series.end, np.maximum(times, 0), condition=series.condition)
        )
    # With every series' own readout first, the solver is the one that is compiled already.
    results, outcome = Simulator(study, [*map(readout_of, everything), *readouts])(values)
    own = dict(zip((each.name for each in everything), results, strict=False))
    for series, part, found in zip(exposed, parts, results[len(everything) :], strict=True):
        counting, hosts = Counting(part, values), _hosts(part)
        if not outcome.solved.any() or (scale := _people_in_one(part, series, counting, hosts)) is None:
            continue
        fit = Prediction.of(series, own[series.name], outcome.solved)
        infected, ending, infections, mean, variance = (
            np.median(np.broadcast_to(each, fit.mean.shape)[outcome.solved], axis=0)
            for each in (*found, fit.mean, series.likelihood.variance(fit.mean, fit.noise))
        )
        lengths = series.end - series.start
        if counts_events(series) and series.likelihood.discrete:
            # More reports than infections show that the model's people stand for more.
            scale = max(
                scale, float(np.nan_to_num(mean.sum() / (np.maximum(infections, ending) * lengths).sum(), posinf=0))
            )
        if not series.likelihood.mean_is_probability and mean.sum() > 0:  # and so do data far above the model
            scale *= max(series.values.sum() / mean.sum(), 1)
        generations = np.minimum(ending / infected * (series.end[-1] - series.start[0]), REMEMBERED_GENERATIONS)
        infected = scale * infected
        ratios = np.nan_to_num(2 * generations / np.maximum(infected, 1) * mean**2 / variance)
        telling = infected >= 0.5
        late = telling & (np.arange(len(mean)) >= 0.75 * len(mean))
        lingering = (
            np.sum((scale * ending / infected * lengths)[late]) > REMEMBERED_GENERATIONS and series.values[late].any()
        )
        rows = telling if infected.max() < SMALL_OUTBREAK else late & lingering & (infected < NEAR_ELIMINATION)
        if rows.any() and np.median(ratios[rows]) > MATTERS:
            yield Notice(
                Code.CHANCE_IGNORED,
                f"Only about {float(f'{np.median(infected[rows]):.2g}'):,g} people are infected at a time behind "
                f"{'' if rows is telling else 'the last rows of '}'{series.label}', so chance in transmission matters "
                "as much as its stated errors. The equations leave that out: the estimates may be biased, and their "
                'intervals are too narrow. Write process = "stochastic" at the top of the study. If the model\'s '
                "people only stand for a larger population, give the real one.",
                study.place("process"),
            )
