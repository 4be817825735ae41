"""A study's report."""

import pandas as pd

from calibrate.datasets import load_dataset
from calibrate.report import study_figures as figures
from calibrate.report import study_text as text
from calibrate.report.decision_page import decision_parts
from calibrate.report.outlook_page import outlook_sentences
from calibrate.report.page import render
from calibrate.results.run import Result

MOST_PANELS = 18


def study_page(result: Result) -> str:
    study, posterior = result.study, result.posterior
    named = [name for name in result.headline_names if name in study.fitted][:MOST_PANELS] or list(study.fitted)[
        :MOST_PANELS
    ]
    others = [name for name in result.table.index if name not in result.headline_names]
    sources = [
        study.sources.settings(entry) for entry in (*study.file.observe.values(), *study.file.covariates.values())
    ]
    diagnostics = result.table[["ess", "ess_tail", "r_hat"]].round({"ess": 0, "ess_tail": 0}).rename_axis("Quantity")
    checks = pd.DataFrame({name: check.summary() for name, check in posterior.checks.items()}).T.rename_axis("Series")
    # Figures come first, as the answers about control may still be on their way.
    pictures = {
        "fit": figures.fit_picture(posterior),
        "reproduction": figures.reproduction_picture(posterior),
        "effective": figures.effective_picture(result),
        "densities": figures.prior_posterior_picture(posterior, named),
        "prior_predictive": figures.prior_predictive_picture(posterior),
        "autocorrelation": figures.autocorrelation_picture(posterior),
        "ensembles": figures.ensembles_picture(posterior, named),
    }
    parts = decision_parts(result.decisions) if result.decisions else None
    return render(
        "study.html",
        result=result,
        study=study,
        sentences=[
            *text.reproduction_sentences(result),
            *text.effective_sentences(result),
            *text.evidence_sentences(result),
            *(outlook_sentences(result.decisions) if result.decisions else []),
            *text.scenario_sentences(result),
        ],
        parameters=text.parameter_table(result, result.headline_names),
        other_parameters=text.parameter_table(result, others) if others else None,
        prior_shifts=_prior_shifts(result),
        estimates=result.fit.estimates.set_axis(
            ["Estimate", "Standard error", "Why there is none"], axis=1
        ).rename_axis("Parameter"),
        warnings=result.warnings,
        parts=parts,
        diagnostics=diagnostics.set_axis(["Effective draws", "In the tails", "R-hat"], axis=1),
        checks=checks.set_axis(["Rows in the 90% band", "p, size of errors", "p, streaks", "Autocorrelation"], axis=1),
        datasets=[load_dataset(name).attrs for name in dict.fromkeys(each.dataset for each in sources) if name],
        files=list(dict.fromkeys(each.file for each in sources if each.file)),
        **pictures,
    )


def _prior_shifts(result: Result) -> pd.DataFrame:
    """For each headline result, how far it would move with the priors that move it most."""
    verdicts = {
        name: result.posterior.verdicts.get(name) for name in result.headline_names if name not in result.study.fitted
    }
    counted = result.projection.heading if result.projection else ""
    verdicts |= {f"{counted} averted, {name}": verdict for name, verdict in result.scenario_verdicts.items()}
    rows = [
        {
            "Result": name,
            "Share from priors": f"{verdict.prior_share:.0%}",
            "Moves with the prior of": ", ".join(
                f"{prior} ({shift:+.2f})" for prior, shift in list(verdict.shifts.items())[:3]
            ),
        }
        for name, verdict in verdicts.items()
        if verdict and verdict.shifts
    ]
    return pd.DataFrame(rows)
