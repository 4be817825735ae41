"""The parts of a report that answer a programme's questions, and the page of `calibrate project`."""

from calibrate.decisions.decisions import Decisions
from calibrate.report import decision_figures as figures
from calibrate.report import decision_tables as tables
from calibrate.report import decision_text as text
from calibrate.report import outlook_page as outlooks
from calibrate.report.page import render
from calibrate.report.study_text import expected, unchanged
from calibrate.study.clock import in_short
from calibrate.study.control.scenarios import BASELINE


def decision_parts(decisions: Decisions) -> dict[str, object]:
    """What the templates `brief.html` and `decisions.html` show."""
    # Figures come first, as the other answers may still be on their way.
    projection, value = decisions.projection, decisions.value_for_money
    pictures = {
        "value": figures.value_picture(decisions, value) if value and len(value.balances) > 1 else None,
        "projection": figures.projection_picture(decisions),
        "outlook": outlooks.outlook_picture(decisions),
        "map": None,
    }
    if (chances := decisions.effort_map) is not None:
        pictures["map"] = figures.map_picture(chances, decisions.efforts[0].goal, decisions.efforts[0].probability)
    options = bool(projection.outcomes and decisions.study.scenarios)
    best = value.best(worth) if value and (worth := value.prices.entry.willingness_to_pay) else None
    about = decisions.study.model.file.incidence_classes.about
    return {
        "decisions": decisions,
        "has_brief": options or bool(decisions.past_impact or decisions.efforts or decisions.mix),
        "baseline_cases": expected(projection.results[BASELINE].counts["cases"]) if projection.outcomes else None,
        "best_buy": best if best != BASELINE or not (value and value.over_budget) else None,
        "until": in_short(projection.until),
        "unchanged": unchanged(decisions.study),
        "outlooks": outlooks.outlook_tables(decisions),
        "outlook_note": outlooks.outlook_note(decisions),
        "advice": text.advice(decisions),
        "impact_sentences": text.impact_sentences(decisions),
        "referral": text.referral(decisions.study),
        "further": tables.further_tables(decisions),
        "price_note": text.price_note(decisions),
        "options": tables.option_rows(decisions) if options else [],
        "contents": {name: text.contents(decisions.study, name) for name in decisions.study.scenarios},
        "influences": tables.influence_table(decisions),
        "interventions": tables.intervention_table(decisions),
        "scenarios": tables.scenario_table(decisions),
        "weakest": tables.weakest_table(decisions),
        "classes": tables.class_table(decisions),
        "classes_note": f" The named levels are {about}." if about else "",
        "extinctions": tables.extinction_table(decisions),
        "impacts": {
            name: (figures.impact_picture(name, each), tables.impact_table(each))
            for name, each in decisions.past_impact.items()
        },
        "ratios": tables.icer_table(value) if value else None,
        "cases_valued": text.cases_valued(value) if value else None,
        "spending": None if decisions.spending is None else tables.spending_table(decisions.spending),
        "balances": tables.balance_table(value) if value else None,
        **pictures,
    }


def decision_page(decisions: Decisions, converged: bool) -> str:
    parts = decision_parts(decisions)
    return render(
        "projection.html", study=decisions.study, parts=parts, warnings=decisions.warnings, converged=converged
    )
