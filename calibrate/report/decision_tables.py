"""Answers to a programme's questions, as tables for the report and the terminal."""

import numpy as np
import pandas as pd

from calibrate.arrays import describe
from calibrate.decisions.cost_effectiveness import CostEffectiveness
from calibrate.decisions.decisions import Decisions
from calibrate.model.strata import stem
from calibrate.projection.extinction import Extinction
from calibrate.projection.outcomes import Headcount
from calibrate.projection.past_impact import PastImpact
from calibrate.projection.projection import Projection
from calibrate.projection.scenario_result import Crossing
from calibrate.report.decision_text import contents, per_cent, timing
from calibrate.report.study_text import (
    Cell,
    chance,
    crossing_month,
    elimination_date,
    estimate,
    expected,
    rounded,
    span,
    with_interval,
)
from calibrate.study.clock import in_short
from calibrate.study.control.scenarios import BASELINE

MOST_INFLUENCES = 4
MOST_DATES = 6


def _simulated_chance(probability: float, extinction: Extinction) -> str:
    """No nearer to certainty than the number of paths can show: none in n leaves room for 3 in n."""
    margin = max(np.ceil(300 / len(extinction.times)), 1)
    if margin < 50 and not margin <= 100 * probability <= 100 - margin:
        return f"over {100 - margin:.0f}%" if probability > 0.5 else f"under {margin:.0f}%"
    return f"{probability:.0%}"


def scenario_table(decisions: Decisions) -> pd.DataFrame:
    rows = []
    for name, result in decisions.projection.results.items():
        row = {"Scenario": name, "Rc": estimate(result.Rc)}
        if result.elimination:
            averted = "" if name == BASELINE else expected(result.counts["cases_averted"])
            row[f"{decisions.projection.heading} averted"] = averted
            row["Chance below threshold"] = chance(result.elimination.probability)
            row["Date"] = elimination_date(result.elimination)
        if extinction := decisions.extinctions.get(name):
            row["Chance of elimination"] = _simulated_chance(extinction.probability, extinction)
        rows.append(row)
    return pd.DataFrame(rows)


def _icer(value: CostEffectiveness, name: str) -> Cell:
    """The ICER and the option that it is against, or else why there is none."""
    if name not in value.balances:
        return Cell("not costed")
    # An option that can be afforded is not ruled out by one that cannot.
    rivals = [other for other in value.balances if name in value.over_budget or other not in value.over_budget]
    row = value.among(rivals).loc[name]
    if row["status"] != "efficient":
        return Cell(str(row["status"]))
    if np.isnan(row["ratio"]):
        return Cell("saves money on average" if row["net_cost"] < 0 else "cheapest")
    return Cell(rounded(row["ratio"]), f"against {row['against']}")


def _budget_remarks(value: CostEffectiveness, name: str) -> list[str]:
    cycle = value.bills[name].cycle if name in value.bills else 1
    return [f"over any {cycle} years"] * (cycle > 1) + ["over budget"] * (name in value.over_budget)


def _roughly(projection: Projection, crossing: Crossing) -> str:
    """The median date. Where results are by the year, a month would claim too much."""
    date = crossing_month(crossing, "q50")
    return date[:4] if projection.study.clock.calendar and projection.horizon.window > 1 else date


def option_rows(decisions: Decisions) -> list[dict[str, Cell]]:
    """The brief's table."""
    projection, value, rows = decisions.projection, decisions.value_for_money, []
    titles = {"cases_averted": f"{decisions.projection.heading} averted", "all_cases_averted": "All cases averted"}
    for name, result in projection.results.items():
        row = {"Option": Cell(name, contents(decisions.study, name))}
        for key in (key for key in titles if key in result.counts):
            row[titles[key]] = with_interval(result.counts[key], "mean") if name != BASELINE else Cell("–")
        if value:
            currency, balance = value.prices.entry.currency, value.balances.get(name)
            spending = with_interval(describe(balance["spending_per_year"]), "mean") if balance else Cell("–")
            remarks = [spending.note, *_budget_remarks(value, name)] if name != BASELINE else []
            row[f"Added spending, {currency} a year"] = Cell(spending.main, "\n".join(filter(None, remarks)))
            row[f"{currency} per extra {value.prices.effect} averted"] = _icer(value, name)
        if crossing := result.elimination:
            date = f"around {_roughly(projection, crossing)}" if crossing.dates["q50"] else ""
            row[f"Chance below {projection.threshold:g}"] = Cell(chance(crossing.probability), date)
        if extinction := decisions.extinctions.get(name):
            likely = extinction.by_period.index[extinction.by_period >= 0.5]
            note = f"even odds by {in_short(likely[0])}" if len(likely) else ""
            row["Chance of elimination"] = Cell(_simulated_chance(extinction.probability, extinction), note)
        rows.append(row)
    return rows


def _explained(decisions: Decisions, name: str) -> str:
    fitted = decisions.study.fitted.get(name)
    return f"{fitted.about.partition('. ')[0].rstrip('.')} ({name})" if fitted and fitted.about else name


def influence_table(decisions: Decisions) -> pd.DataFrame:
    titles = {"value": "From low to high", "cases_averted": f"{decisions.projection.heading} averted go from"}
    titles["net_cost"] = "Net cost goes from"
    rows = [
        {"Uncertain input": _explained(decisions, name)}
        | {title: span(row[f"{key}_low"], row[f"{key}_high"]) for key, title in titles.items() if f"{key}_low" in row}
        for name, row in decisions.influences.head(MOST_INFLUENCES).iterrows()
    ]
    return pd.DataFrame(rows)


def intervention_table(decisions: Decisions) -> pd.DataFrame:
    runner, prices, rows = decisions.projection.runner, decisions.questions.prices, []
    for name, each in decisions.study.interventions.items():
        costs = [
            f"{estimate(describe(runner.drawn(price)))} a {key.removeprefix('cost_per_')}"
            for key, price in prices.interventions[name].items()
        ]
        rows.append(
            {
                "Intervention": name + " (in place)" * each.entry.in_place,
                "What it does": f"{each.lever.about} {each.entry.about}".strip(),
                "When": timing(each, decisions.study.clock),
                "Efficacy": estimate(describe(runner.efficacies[name])),
                "Cost per person covered": ", ".join(costs),
            }
        )
    return pd.DataFrame(rows)


def class_table(decisions: Decisions) -> pd.DataFrame:
    """Dates of falling into the model's classes and below each milestone. Levels passed for good are left out."""
    present, columns = decisions.study.clock.label(decisions.study.end), dict[str, dict[str, str]]()
    passed: dict[str, bool] = {}
    outcomes = decisions.projection.outcomes
    real_people = outcomes and outcomes.headcount is not Headcount.FITTED
    for name, result in decisions.projection.results.items():
        classes = result.classes if result.classes and real_people else {}
        levels = {f"{key.capitalize()}: below": each for key, each in classes.items()}
        for words, each in [*levels.items(), *(("Below", each) for each in result.milestones)]:
            title, latest = f"{words} {each.threshold:g}", each.dates["q95"]
            already = latest is not None and (latest if isinstance(latest, str) else f"{latest:g}") == present
            columns.setdefault(title, {})[name] = "already" if already else elimination_date(each)
            passed[title] = passed.get(title, True) and already
    return pd.DataFrame({title: cells for title, cells in columns.items() if not passed[title]}).rename_axis("Scenario")


def weakest_table(decisions: Decisions) -> pd.DataFrame:
    rows = [
        {"Scenario": name, "Rc": estimate(each.Rc), "Rc just before a round": estimate(each.Rc_weakest)}
        for name, each in decisions.projection.results.items()
        if each.Rc_weakest and not np.isnan(each.Rc["q50"])
    ]
    return pd.DataFrame(rows)


def extinction_table(decisions: Decisions) -> pd.DataFrame:
    rows = {}
    for name, each in decisions.extinctions.items():
        chances = each.by_period.iloc[:: -int(np.ceil(len(each.by_period) / MOST_DATES))].iloc[::-1]
        rows[name] = {f"By {in_short(date)}": _simulated_chance(share, each) for date, share in chances.items()}
        rows[name]["Still clear at the end"] = _simulated_chance(float(each.clear_at_end.mean()), each)
    return pd.DataFrame(rows).T.rename_axis("Scenario")


def icer_table(value: CostEffectiveness) -> pd.DataFrame:
    currency, effect = value.prices.entry.currency, value.prices.effect
    gains = "Mean DALYs averted" if effect == "DALY" else f"Mean of {value.basis} cases averted"
    return pd.DataFrame(
        {
            "Scenario": [name + " (over budget)" * (name in value.over_budget) for name in value.table.index],
            f"Mean net cost, {currency}": [rounded(each) for each in value.table["net_cost"]],
            gains: [rounded(each) for each in value.table["effect"]],
            f"{currency} per extra {effect} averted": [
                " ".join(filter(None, _icer(value, name))) for name in value.table.index
            ],
        }
    )


def balance_table(value: CostEffectiveness) -> pd.DataFrame:
    titles = {"programme_cost": "Programme cost", "net_cost": "Net cost"}
    titles["cases_averted"] = f"{value.basis.capitalize()} cases averted"
    titles |= {"deaths_averted": "Deaths averted", "DALYs_averted": "DALYs averted"}
    rows = [
        {"Scenario": name}
        | {title: expected(describe(balance[key])) for key, title in titles.items() if key in balance}
        for name, balance in value.balances.items()
        if name != BASELINE
    ]
    return pd.DataFrame(rows)


def spending_table(spending: pd.DataFrame) -> pd.DataFrame:
    """A row for each year, and the mean of each option that spends anything."""
    table = spending.pivot(index="year", columns="scenario", values="mean")[spending["scenario"].unique()]
    return table.loc[:, table.any()].map(rounded).rename_axis(index="Year", columns=None)


def impact_table(impact: PastImpact) -> pd.DataFrame:
    rows = [
        {
            "Year after the start": each["year"],
            "Lower by": per_cent(each["reduction"]),
            f"{impact.basis.capitalize()} cases averted": expected(each["cases_averted"]),
        }
        for each in impact.by_year
    ]
    return pd.DataFrame(rows)


def further_tables(decisions: Decisions) -> dict[str, pd.DataFrame]:
    """A column for each scenario. Outcomes with one value share the table "", and each that is by level has its own."""
    if (further := decisions.further) is None:
        return {}
    tables: dict[str, dict[str, dict[str, str]]] = {}
    for scenario in further.paths:
        for name, found in further.summary(scenario).items():
            row = tables.setdefault(stem(name) * (name != stem(name)), {}).setdefault(name, {})
            row[scenario] = rounded(found["total" if "total" in found else "last"]["mean"])
    return {name: pd.DataFrame(rows).T.rename_axis("Outcome") for name, rows in sorted(tables.items())}
