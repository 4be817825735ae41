"""`calibrate chap`, CHAP's interface: `train` stores a study for each location, and `predict` samples from it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.drafting.disease import OTHER, stated_disease
from calibrate.drafting.draft import draft_study
from calibrate.errors import InputError, Location
from calibrate.forecasts import forecasting
from calibrate.inference.density.problem import Problem
from calibrate.inference.mcmc.modes import find_modes
from calibrate.inference.posterior.sampling import fenced, sample
from calibrate.notices import Notice
from calibrate.runtime.progress import Progress, silent
from calibrate.runtime.seeds import place_seed
from calibrate.runtime.workers import all_results
from calibrate.storage.files import Document, json_bytes, read_json, write_bytes, write_text
from calibrate.storage.ownership import STAMP, check_file
from calibrate.study import Study, load_study
from calibrate.tables.chap import CASES, LOCATION, PERIOD, findings, histories, read_rows

SAMPLES = 200
SAMPLER = {"ess": 400, "starts": 8, "most_evaluations": 400_000}
FEWEST_PERIODS = 6
RECENT_PERIODS = 12
MODEL_BEGINS = STAMP + rb'"seed": \d+,\s*"locations": '
SAMPLES_BEGIN = rf"\A{PERIOD},{LOCATION}(,sample_\d+){{{SAMPLES}}}\n".encode()


class _Trained(TypedDict):
    """One location, as the model file holds it."""

    study: Document
    peaks: Mapping[str, Array]


class _Training(NamedTuple):
    history: pd.DataFrame
    disease: str
    seed: int


@dataclass(frozen=True)
class _Request:
    history: pd.DataFrame
    trained: _Trained | None
    disease: str
    starts: Array  # of the periods that are wanted
    seed: int


class _Samples(NamedTuple):
    draws: Array  # [period, sample]
    notices: list[Notice]


def _drafted(history: pd.DataFrame, disease: str) -> Document:
    if history[CASES].count() < FEWEST_PERIODS:
        raise InputError(f"it has fewer than {FEWEST_PERIODS} observed periods.", Code.TOO_LITTLE_DATA)
    # Weekly cases of any disease would otherwise be taken for one outbreak, or a rising series for a running total.
    lighter = "malaria-planning" if stated_disease(disease)[0].model == "malaria" else None
    draft = draft_study(_from_first(history), time=PERIOD, value=CASES, endemic=True, disease=disease, model=lighter)
    document = tomllib.loads(draft.text)
    return document | {"sampler": SAMPLER}


def _study(document: Document, history: pd.DataFrame) -> Study:
    return load_study(document, data=_from_first(history))


def _from_first(history: pd.DataFrame) -> pd.DataFrame:
    return history[history[CASES].notna().cummax()].reset_index(drop=True)


def _train(job: _Training) -> _Trained | None:
    try:
        document = _drafted(job.history, job.disease)
        study = _study(document, job.history)
        hints = np.empty((0, len(study.fitted)))
        problem = fenced(Problem(study), hints)
        peaks = find_modes(problem, np.random.default_rng(job.seed), hints, study.sampler.starts)
    except InputError:
        return None  # `predict` may have more data, and says so if it has not
    return _Trained(study=document, peaks=problem.values(peaks.means))


def _modelled(request: _Request) -> _Samples:
    trained = request.trained or _Trained(study=_drafted(request.history, request.disease), peaks={})
    try:
        study = _study(trained["study"], request.history)
    except InputError:
        if request.trained is None:
            raise
        # These data may lack a column that the training data had, or may no longer be whole numbers.
        return _modelled(replace(request, trained=None))
    (name, series), problem = next(iter(study.observations.items())), Problem(study)
    ahead = np.round((study.clock.times(request.starts) - study.end) / series.length).astype(int)
    if (ahead < 0).any():
        # Its later values are already known, so forecast as if they were not.
        earlier = request.history[request.history["start"] < request.starts.min()]
        return _predict(replace(request, history=earlier))
    known = list(trained["peaks"]) == problem.names
    hints = problem.transform.unconstrain(np.array(list(trained["peaks"].values()), float).T) if known else None
    posterior = sample(problem, request.seed, hints=hints)
    draws = forecasting.predict(posterior, forecasting.with_future(study, int(ahead.max()) + 1)).samples[name][:, ahead]
    draws = draws[np.isfinite(draws).all(axis=1)]
    if len(draws) < SAMPLES:
        raise InputError("the model could not be solved that far ahead.", Code.UNSOLVABLE)
    # So few samples err less if there is one from each slice of the paths, ranked by their totals.
    slices, rng = np.array_split(np.argsort(draws.sum(axis=1), kind="stable"), SAMPLES), posterior.rng("chap")
    chosen = rng.permutation([rng.choice(each) for each in slices])
    notices = [] if posterior.converged else [Notice(Code.NOT_CONVERGED, "the sampler did not converge.")]
    return _Samples(np.maximum(draws[chosen].T, 0), notices)


def _recent_level(request: _Request) -> Array:
    """Counts around the recent mean, whose own uncertainty is that of a Poisson rate under Jeffreys's prior."""
    recent, rng = (
        request.history[CASES].dropna().clip(lower=0).tail(RECENT_PERIODS),
        np.random.default_rng(request.seed),
    )
    level = rng.gamma(recent.sum() + 0.5, 1 / max(len(recent), 1), SAMPLES)
    # A geometric count varies about as much as its mean, as befits knowing so little.
    return np.floor(rng.exponential(size=(len(request.starts), SAMPLES)) / np.log1p(1 / (level + 1e-12)))


def _predict(request: _Request) -> _Samples:
    try:
        return _modelled(request)
    except InputError as error:
        message = f"no model was fitted, and its samples are around its recent mean: {error}"
        return _Samples(_recent_level(request), [Notice(Code.NO_MODEL_FITTED, message)])


def train(data: Path, model: Path, *, seed: int, disease: str = OTHER, progress: Progress = silent) -> None:
    """Draft each location's study, find the peaks of its posterior, and store both as JSON."""
    check_file(model, MODEL_BEGINS, [data])
    stated_disease(disease)
    found = histories(data)
    jobs = [_Training(history, disease, place_seed(seed, name)) for name, history in found.items()]
    trained = all_results(_train, jobs, "Training each location", None, progress)
    check_file(model, MODEL_BEGINS, [data])
    write_bytes(
        model, json_bytes({"seed": seed, "locations": dict(zip(found, trained, strict=True)), "disease": disease})
    )


def _trained(path: Path) -> tuple[dict[str, _Trained], str]:
    """With the disease. The first release took every one for malaria."""

    def read(saved: Document) -> tuple[dict[str, _Trained], str]:
        locations = saved["locations"].items()
        found = {
            name: _Trained(study=dict(each["study"]), peaks=dict(each["peaks"])) for name, each in locations if each
        }
        return found, str(saved.get("disease", "malaria"))

    if (found := read_json(path, read)) is None:
        problem = "is not a model that 'calibrate chap train' wrote. Train again."
        raise InputError(problem, Code.DAMAGED_RESULT, Location(str(path)))
    return found


def predict(
    model: Path, historic: Path, future: Path, out: Path, *, seed: int, progress: Progress = silent
) -> list[Notice]:
    """Write samples for each row of `future`, given all of `historic`. Returns the warnings."""
    check_file(out, SAMPLES_BEGIN, [model, historic, future])
    (trained, disease), known, wanted = _trained(model), histories(historic), read_rows(future)
    groups = dict(list(wanted.groupby(LOCATION, sort=False)))
    nothing = next(iter(known.values())).iloc[:0]
    jobs = [
        _Request(
            known.get(name, nothing),
            trained.get(name),
            disease,
            rows["start"].to_numpy("datetime64[D]"),
            place_seed(seed, name),
        )
        for name, rows in groups.items()
    ]
    samples = np.empty((len(wanted), SAMPLES))
    notices: list[Notice] = [*findings(historic), *findings(future)]
    results = all_results(_predict, jobs, "Forecasting each location", None, progress)
    for (name, rows), found in zip(groups.items(), results, strict=True):
        samples[rows.index] = found.draws
        notices += [replace(each.under(name), place=Location(str(historic), column=CASES)) for each in found.notices]
    table = wanted[[PERIOD, LOCATION]].join(pd.DataFrame(samples).add_prefix("sample_"))
    check_file(out, SAMPLES_BEGIN, [model, historic, future])
    # CHAP joins on these two columns, so they are echoed exactly, even if a spreadsheet would take one for a formula.
    write_text(out, table.to_csv(index=False, lineterminator="\n", float_format="%.6g"))
    return notices
