"""Answers to a programme's questions, as tables for the report and the terminal."""

from typing import Any

import numpy as np
import pandas as pd

from calibrate.inference.posterior import describe
from calibrate.report.decision_text import contents, per_cent, timing
from calibrate.report.study_text import chance, elimination_date, estimate, expected, rounded, span
from calibrate.scenarios import BASELINE, Decisions, Projection
from calibrate.scenarios.extinction import Extinction
from calibrate.scenarios.impact import Impact
from calibrate.scenarios.measures import Headcount
from calibrate.scenarios.value import ValueForMoney
from calibrate.study.clock import in_short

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
    for name, outcome in decisions.projection.summary().items():
        row = {"Scenario": name, "Rc": estimate(outcome["Rc"])}
        if measures := decisions.projection.measures:
            row[f"{measures.heading} averted"] = "" if name == BASELINE else expected(outcome["cases_averted"])
            row["Chance below threshold"] = chance(outcome["elimination"]["probability"])
            row["Date"] = elimination_date(outcome["elimination"])
        if extinction := decisions.extinctions.get(name):
            row["Chance of elimination"] = _simulated_chance(extinction.probability, extinction)
        rows.append(row)
    return pd.DataFrame(rows)


def _verdict(value: ValueForMoney, name: str) -> str:
    if name not in value.balances:
        return "not costed"
    # An option that can be afforded is not ruled out by one that cannot.
    rivals = [other for other in value.balances if name in value.over_budget or other not in value.over_budget]
    row = value.among(rivals).loc[name]
    if row["status"] != "efficient":
        return str(row["status"])
    if np.isnan(row["ratio"]):
        return "saves money on average" if row["net_cost"] < 0 else "cheapest"
    return f"{rounded(row['ratio'])} against {row['against']}"


def _budget_remarks(value: ValueForMoney, name: str) -> list[str]:
    cycle = value.bills[name].cycle if name in value.bills else 1
    return [f"over any {cycle} years"] * (cycle > 1) + ["over budget"] * (name in value.over_budget)


def _roughly(projection: Projection, reach: dict[str, Any]) -> str:
    """The median date. Where results are by the year, a month would claim too much."""
    date = elimination_date(reach).partition(" ")[0]
    return date[:4] if projection.study.clock.calendar and projection.horizon.window > 1 else date


def option_rows(decisions: Decisions) -> list[dict[str, Any]]:
    """The brief's table. Each cell is a figure, and a note to go under it."""
    projection, value, rows = decisions.projection, decisions.value_for_money, []
    titles = {"cases_averted": f"{decisions.projection.heading} averted", "all_cases_averted": "All cases averted"}
    for name, outcome in projection.summary().items():
        row = {"Option": (name, contents(decisions.study, name))}
        for key in (key for key in titles if key in outcome):
            row[titles[key]] = _figure_and_range(outcome[key]) if name != BASELINE else ("–", "")
        if value:
            currency, balance = value.prices.entry.currency, value.balances.get(name)
            spending = _figure_and_range(describe(balance["spending_per_year"])) if balance else ("–", "")
            remarks = [spending[1], *_budget_remarks(value, name)] if name != BASELINE else [""]
            row[f"Added spending, {currency} a year"] = (spending[0], "\n".join(filter(None, remarks)))
            figure, _, other = _verdict(value, name).partition(" against ")
            row[f"{currency} per extra {value.prices.effect} averted"] = (figure, other and f"against {other}")
        reach = outcome["elimination"]
        date = reach["date"]["q50"] and f"around {_roughly(projection, reach)}"
        row[f"Chance below {projection.threshold:g}"] = (chance(reach["probability"]), date or "")
        if extinction := decisions.extinctions.get(name):
            likely = extinction.by_period.index[extinction.by_period >= 0.5]
            note = f"even odds by {in_short(likely[0])}" if len(likely) else ""
            row["Chance of elimination"] = (_simulated_chance(extinction.probability, extinction), note)
        rows.append(row)
    return rows


def _figure_and_range(row: dict[str, float]) -> tuple[str, str]:
    figure, _, rest = expected(row).partition(" (")
    return figure, rest.removesuffix(")")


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
    futures, prices, rows = decisions.projection.futures, decisions.questions.prices, []
    for name, each in decisions.study.interventions.items():
        costs = [
            f"{estimate(describe(futures.drawn(price)))} a {key.removeprefix('cost_per_')}"
            for key, price in prices.interventions[name].items()
        ]
        rows.append(
            {
                "Intervention": name + " (in place)" * each.entry.in_place,
                "What it does": f"{each.lever.about} {each.entry.about}".strip(),
                "When": timing(each, decisions.study.clock),
                "Efficacy": estimate(describe(futures.efficacies[name])),
                "Cost per person covered": ", ".join(costs),
            }
        )
    return pd.DataFrame(rows)


def class_table(decisions: Decisions) -> pd.DataFrame:
    """Dates of falling into each of WHO's classes and below each milestone. Levels passed for good are left out."""
    present, columns = decisions.study.clock.label(decisions.study.end), dict[str, dict[str, str]]()
    passed: dict[str, bool] = {}
    measures = decisions.projection.measures
    real_people = measures and measures.headcount is not Headcount.FITTED
    for name, outcome in decisions.projection.summary().items():
        classes = outcome.get("classes", {}) if real_people else {}
        levels = {f"{key.capitalize()}: below": each for key, each in classes.items()}
        for words, each in [*levels.items(), *(("Below", each) for each in outcome.get("milestones", []))]:
            title, latest = f"{words} {each['threshold']:g}", each["date"]["q95"]
            already = latest is not None and (latest if isinstance(latest, str) else f"{latest:g}") == present
            columns.setdefault(title, {})[name] = "already" if already else elimination_date(each)
            passed[title] = passed.get(title, True) and already
    return pd.DataFrame({title: cells for title, cells in columns.items() if not passed[title]}).rename_axis("Scenario")


def weakest_table(decisions: Decisions) -> pd.DataFrame:
    rows = [
        {"Scenario": name, "Rc": estimate(each["Rc"]), "Rc just before a round": estimate(each["Rc_weakest"])}
        for name, each in decisions.projection.summary().items()
        if "Rc_weakest" in each and not np.isnan(each["Rc"]["q50"])
    ]
    return pd.DataFrame(rows)


def extinction_table(decisions: Decisions) -> pd.DataFrame:
    rows = {}
    for name, each in decisions.extinctions.items():
        chances = each.by_period.iloc[:: -int(np.ceil(len(each.by_period) / MOST_DATES))].iloc[::-1]
        rows[name] = {f"By {in_short(date)}": _simulated_chance(share, each) for date, share in chances.items()}
        rows[name]["Still clear at the end"] = _simulated_chance(float(each.clear_at_end.mean()), each)
    return pd.DataFrame(rows).T.rename_axis("Scenario")


def ratio_table(value: ValueForMoney) -> pd.DataFrame:
    currency, effect = value.prices.entry.currency, value.prices.effect
    gains = "Mean DALYs averted" if effect == "DALY" else f"Mean of {value.basis} cases averted"
    return pd.DataFrame(
        {
            "Scenario": [name + " (over budget)" * (name in value.over_budget) for name in value.table.index],
            f"Mean net cost, {currency}": [rounded(each) for each in value.table["net_cost"]],
            gains: [rounded(each) for each in value.table["effect"]],
            f"{currency} per extra {effect} averted": [_verdict(value, name) for name in value.table.index],
        }
    )


def balance_table(value: ValueForMoney) -> pd.DataFrame:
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


def impact_table(impact: Impact) -> pd.DataFrame:
    rows = [
        {
            "Year after the start": each["year"],
            "Lower by": per_cent(each["reduction"]),
            f"{impact.basis.capitalize()} cases averted": expected(each["cases_averted"]),
        }
        for each in impact.by_year
    ]
    return pd.DataFrame(rows)
