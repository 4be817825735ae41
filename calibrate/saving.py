"""The files of each kind of result. Pages are imported late, since each needs only its own part of the product."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.files import SUMMARY, csv_text, json_bytes
from calibrate.folders import ARCHIVE, PROJECTIONS, REPORT, SPENDING, write_results
from calibrate.resuming import provenance
from calibrate.threads import one_thread

Contents = dict[str, Any]  # each file's bytes, text, frame or, for the summary, dictionary


def _judged(result: Any, study: Any, seed: int, converged: bool) -> dict[str, Any]:
    return {**provenance(seed, study.sources.digests), "converged": converged, "warnings": result.warnings}


def cost_files(study: Any) -> list[str]:
    return [SPENDING] if study.file.economics else []


def _answers(result: Any, decisions: Any) -> Contents:
    spending = None if decisions is None else decisions.spending
    return {PROJECTIONS: result.projections} | ({} if spending is None else {SPENDING: spending})


def _run(result: Any) -> Contents:
    from calibrate.inference.storage import netcdf
    from calibrate.report.study_page import study_page
    from calibrate.scenarios.archive import archive_text

    return {
        "posterior.nc": netcdf(result._groups),
        ARCHIVE: archive_text(result.posterior, result.fit_warnings),
        **_answers(result, result.decisions),
        REPORT: study_page(result),
        SUMMARY: result.summary(),
    }


def _projected(result: Any) -> Contents:
    from calibrate.report.decision_page import decision_page

    summary, page = result.summary(), decision_page(result, result.warnings, result.converged)
    return {**_answers(result, result), REPORT: page, SUMMARY: summary}


def _fit(result: Any) -> Contents:
    study = result.study
    about = {"study": study.title, "findings": [finding.message for finding in study.findings]}
    return {SUMMARY: {**about, **_judged(result, study, result.seed, result.converged), "fit": result.summary()}}


def _forecast(result: Any) -> Contents:
    from calibrate.report import forecast_pages, page

    judged = _judged(result, result.posterior.study, result.posterior.seed, result.converged)
    return {
        "forecast.csv": result.table,
        "forecast.png": page.png(forecast_pages.fan_chart(result)),
        REPORT: forecast_pages.forecast_page(result),
        SUMMARY: {**judged, "forecast": result.summary()},
    }


def _backtest(result: Any) -> Contents:
    from calibrate.report.forecast_pages import backtest_page

    summary = {**_judged(result, result.study, result.seed, result.converged), "backtest": result.summary()}
    return {"backtest.csv": result.table, REPORT: backtest_page(result), SUMMARY: summary}


def _profiles(result: Any) -> Contents:
    from calibrate.report.trust_pages import profile_page

    found = {"fit": result.fit.summary(), "profile": result.table.to_dict("index")}
    return {
        REPORT: profile_page(result),
        SUMMARY: _judged(result, result.fit.study, result.fit.seed, True) | found,
    }


def _recovery(result: Any) -> Contents:
    from calibrate.report.trust_pages import recovery_page

    summary = {**_judged(result, result.study, result.seed, result.passed), "sbc": result.summary()}
    return {"ranks.csv": result.ranks, REPORT: recovery_page(result), SUMMARY: summary}


def _comparison(result: Any) -> Contents:
    from calibrate.report.trust_pages import comparison_page

    first = next(iter(result.results.values()))
    judged = _judged(result, first.study, first.posterior.seed, result.converged)
    inputs = {name: each.study.sources.digests for name, each in result.results.items()}
    return {REPORT: comparison_page(result), SUMMARY: {**judged, "inputs": inputs, "compare": result.summary()}}


def _analysis(result: Any) -> Contents:
    from calibrate.report.model_page import model_page

    return {REPORT: model_page(result), SUMMARY: result.summary()}


def _simulation(result: Any) -> Contents:
    from calibrate.report.model_figures import trajectory_figure
    from calibrate.report.page import png

    picture = png(trajectory_figure(result))
    return {"trajectory.csv": result.trajectory, "trajectory.png": picture, SUMMARY: result.summary()}


KINDS: dict[str, Callable[[Any], Contents]] = {
    "Analysis": _analysis,
    "Backtest": _backtest,
    "Comparison": _comparison,
    "Fit": _fit,
    "Forecast": _forecast,
    "Profiles": _profiles,
    "Projected": _projected,
    "Recovery": _recovery,
    "Result": _run,
    "Simulation": _simulation,
}


def encoded(contents: Contents) -> dict[str, bytes]:
    def as_bytes(content: Any) -> bytes:
        if isinstance(content, dict):
            return json_bytes(content)
        if isinstance(content, bytes):
            return content
        # A path that is not valid Unicode may appear in a title.
        return (content if isinstance(content, str) else csv_text(content)).encode(errors="replace")

    return {name: as_bytes(content) for name, content in contents.items()}


@one_thread
def files_of(result: Any) -> dict[str, bytes]:
    if (kind := type(result).__name__) not in KINDS:
        raise InputError(f"A {kind} cannot be saved. Give what run, fit, forecast or the like returned.")
    return encoded(KINDS[kind](result))


def _data_files(result: Any) -> set[Path]:
    parts: list[Any] = [result, getattr(result, "posterior", None), *getattr(result, "results", {}).values()]
    return {path for part in parts if hasattr(part, "study") for path in part.study.sources.paths}


def save(result: Any, folder: str | Path) -> None:
    """Write a result's files, as its command does. Earlier results in `folder` are replaced whole, or not at all.

    If a file would be lost that calibrate did not write, or that the result was made from, nothing is written and
    `InputError` is raised.
    """
    write_results(Path(folder), files_of(result), _data_files(result))
