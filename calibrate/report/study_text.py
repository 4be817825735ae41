"""A study's results as plain sentences and short tables, for the report and the terminal."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from calibrate.arrays import Quantiles
from calibrate.notices import and_list
from calibrate.projection.scenario_result import Crossing
from calibrate.report.style import readable
from calibrate.results.run import Result
from calibrate.study import Study
from calibrate.study.control.scenarios import BASELINE

MOST_CONDITIONS_TOLD = 6


def _under(study: Study) -> str:
    """Which condition is followed over time, if there are several."""
    return f" under the condition '{study.condition}'" if len(study.conditions) > 1 else ""


def rounded(value: float) -> str:
    """Three digits, since more would claim a precision that no projection has."""
    for size, word in ((1e9, " billion"), (1e6, " million")):
        if size <= abs(value) < 1e12:
            return readable(value / size) + word
    return readable(float(f"{value:.3g}"))


def _same(first: float, last: float) -> bool:
    """But for rounding, or the solver's error."""
    return math.isclose(first, last, rel_tol=1e-6)


def span(first: float, last: float) -> str:
    """Such as "1.2 to 3.4 million"."""
    opening, closing = rounded(first), rounded(last)
    if _same(first, last):
        return opening
    if opening == closing and np.isfinite(last - first):
        digits = 2 + math.ceil(math.log10(abs(first) / abs(last - first)))
        return f"{readable(first, digits)} to {readable(last, digits)}"
    return f"{opening.removesuffix(' ' + closing.rpartition(' ')[2])} to {closing}"


class Cell(NamedTuple):
    """A figure, and a note that can stand under it."""

    main: str
    note: str = ""


def interval(row: Quantiles) -> str:
    return span(row["q05"], row["q95"])


def with_interval(row: Quantiles, middle: Literal["q50", "mean"]) -> Cell:
    if middle == "mean" and row["mean"] > row["q95"] > row["q05"]:  # a few draws would speak for all
        return Cell(rounded(row["q50"]), f"median; {interval(row)}")
    certain = _same(row["q05"], row["q95"]) or np.isnan(row[middle])
    return Cell(rounded(row[middle]), "" if certain else interval(row))


def estimate(row: Quantiles, middle: Literal["q50", "mean"] = "q50") -> str:
    cell = with_interval(row, middle)
    return f"{cell.main} ({cell.note})" if cell.note else cell.main


def expected(row: Quantiles) -> str:
    """Cases and money are given by their means, since means add up and medians do not."""
    return estimate(row, "mean")


def chance(probability: float) -> str:
    """A few thousand draws cannot show that anything is certain."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"


def crossing_month(crossing: Crossing, quantile: str) -> str:
    date = crossing.dates[quantile]
    return "never" if date is None else date[:7] if isinstance(date, str) else readable(date)


def elimination_date(crossing: Crossing) -> str:
    first, middle, last = (crossing_month(crossing, quantile) for quantile in ("q05", "q50", "q95"))
    return middle if first == last else f"{middle} ({first} to {last})"


def parameter_table(result: Result, names: Sequence[str]) -> pd.DataFrame:
    table, fitted = result.posterior.table.loc[list(names)], result.study.fitted
    priors = {name: each.prior.text if each.prior else "flat" for name, each in fitted.items()}
    return pd.DataFrame(
        {
            "Quantity": names,
            "Median": [rounded(value) for value in table["q50"]],
            "90% interval": [interval(row) for _, row in table.iterrows()],
            "Verdict": table["verdict"].to_numpy(),
            "Prior": [priors.get(name, "") for name in names],
        }
    )


def reproduction_sentences(result: Result) -> list[str]:
    table, study = result.posterior.table, result.study
    if own := [name for name in study.conditions if f"R0[{name}]" in table.index][:MOST_CONDITIONS_TOLD]:
        numbers = and_list(f"{estimate(table.loc[f'R0[{name}]'])} under '{name}'" for name in own)
        return [f"R0 is {numbers}. The table of quantities has every condition, and says how far the data fix each."]
    if "R0" not in table.index or np.isnan(table.loc["R0", "q50"]):
        return []
    above = chance(float((result.posterior.draws["R0"] > 1).mean()))
    sentence = (
        f"R0 at the end of the data is {estimate(table.loc['R0'])}, and the chance that it is above 1 is {above}."
    )
    if "R0_cycle" in table.index:
        sentence += f" That is for one step of transmission; from host to host it is {estimate(table.loc['R0_cycle'])}."
    if any(each.trends for each in study.observations.values()):
        sentence += " That is the model's at the present level of cases, without their trend."
    if study.model.period:
        sentence += " It is taken over the whole seasonal cycle."
    if "R0_without_control" in table.index:
        sentence += f" Without the interventions in place, R0 would be {estimate(table.loc['R0_without_control'])}"
        cycle = "R0_cycle_without_control"
        sentence += f", or {estimate(table.loc[cycle])} from host to host." if cycle in table.index else "."
    verdict = result.posterior.verdicts.get("R0")
    if verdict and verdict.kind in ("together", "prior"):
        return [sentence, f"The data alone do not settle R0: it is {verdict}. Other priors would give another R0."]
    return [sentence, f"R0 is {table.loc['R0', 'verdict']}."]


def effective_sentences(result: Result) -> list[str]:
    if result.Rt is None or np.isnan((last := result.Rt.iloc[-1])["q50"]):
        return []
    if_any = ", if anyone was still infected" * bool(result.study.stochastic)
    return [
        f"In the last period{_under(result.study)}{if_any}, the effective reproduction number Rt was {estimate(last)}, "
        f"and the chance that it was above 1 is {chance(last['above_one'])}."
    ]


def evidence_sentences(result: Result) -> list[str]:
    verdicts = {
        name: result.posterior.verdicts.get(name) for name in result.headline_names if name in result.study.fitted
    }
    openings = {
        "data": "The data fix",
        "both": "The data and the priors both matter for",
        "together": "The data fix only a combination of parameters, and the priors do the rest, for",
        "prior": "The priors, not the data, fix",
    }
    groups = {kind: [name for name, each in verdicts.items() if each and each.kind == kind] for kind in openings}
    return [" ".join(f"{openings[kind]} {', '.join(names)}." for kind, names in groups.items() if names)]


def unchanged(study: Study) -> str:
    """What the baseline is."""
    if not study.trends:
        return f"nothing changes{_under(study)}"
    continues = study.file.projection.trend == "continues"
    return ("the present trend continues" if continues else "control stays as it is") + _under(study)


def scenario_sentences(result: Result) -> list[str]:
    """The baseline, the leading scenario, and which are likely to reach the threshold. Tables have the rest."""
    decisions, projection = result.decisions, result.projection
    if not (decisions and projection and projection.outcomes):
        return []
    scenarios, label = projection.results, projection.outcomes.label
    sentences = [
        f"If {unchanged(result.study)}, the model expects {expected(scenarios[BASELINE].counts['cases'])} {label} "
        f"from {projection.since} to {projection.until}."
    ]
    if (name := decisions.leading) is not None:
        averted, verdict = scenarios[name].counts["cases_averted"], result.scenario_verdicts.get(name)
        sentences.append(
            f"In this model the scenario '{name}' averts {expected(averted)} of them."
            + " A negative number means more cases." * bool(averted["q05"] < 0)
            + " The interval also holds the chance by which any two outbreaks differ." * bool(result.study.stochastic)
            + (f" That is {verdict}, taking any effect that has no prior as known." if verdict else "")
        )
    chances = {name: each.elimination.probability for name, each in scenarios.items() if each.elimination}
    likely, best = [f"'{name}'" for name, each in chances.items() if each > 0.5], max(chances, key=chances.__getitem__)
    goal = f"that {projection.unit} fall below {readable(projection.threshold)} and stay there"
    if chances[BASELINE] > 0.5 or len(chances) == 1:
        return [*sentences, f"If {unchanged(result.study)}, the chance {goal} is {chance(chances[BASELINE])}."]
    if likely:
        return [*sentences, f"In this model it is more likely than not {goal} only under {and_list(likely)}."]
    return [*sentences, f"Under no scenario is it likely {goal}: the best chance is {chance(chances[best])}."]
