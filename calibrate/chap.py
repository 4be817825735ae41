"""CHAP's interface for external models: `train` stores a study for each location, and `predict` samples from it."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.files import check_format, json_bytes, write_bytes, write_text
from calibrate.forecasts.forecasting import predict as forecast_from
from calibrate.forecasts.forecasting import with_future
from calibrate.inference import Problem, sample
from calibrate.inference.modes import find_modes
from calibrate.model import Array
from calibrate.ownership import STAMP, check_file
from calibrate.places.jobs import place_seed
from calibrate.progress import Progress, silent
from calibrate.study import Study, load_study
from calibrate.study.drafting import draft_study
from calibrate.tables.chap import CASES, LOCATION, PERIOD, findings, histories, read_rows
from calibrate.workers import all_results

SAMPLES = 200
SAMPLER = {"ess": 400, "starts": 8, "most_evaluations": 400_000}
FEWEST_PERIODS = 6
RECENT_PERIODS = 12
MODEL_BEGINS = STAMP + rb'"seed": \d+,\s*"locations": '
SAMPLES_BEGIN = rf"\A{PERIOD},{LOCATION}(,sample_\d+){{{SAMPLES}}}\n".encode()


@dataclass(frozen=True)
class _Request:
    history: pd.DataFrame
    trained: Mapping[str, Any] | None
    starts: Array  # of the periods that are wanted
    seed: int


def _drafted(history: pd.DataFrame) -> dict[str, Any]:
    if history[CASES].count() < FEWEST_PERIODS:
        raise InputError(f"it has fewer than {FEWEST_PERIODS} observed periods.")
    # Weekly cases of any disease would otherwise be taken for one outbreak, or a rising series for a running total.
    document = tomllib.loads(draft_study(_from_first(history), time=PERIOD, value=CASES, endemic=True).text)
    return document | {"sampler": SAMPLER}


def _study(document: Mapping[str, Any], history: pd.DataFrame) -> Study:
    return load_study(document, data=_from_first(history))


def _from_first(history: pd.DataFrame) -> pd.DataFrame:
    return history[history[CASES].notna().cummax()].reset_index(drop=True)


def _train(job: tuple[pd.DataFrame, int]) -> dict[str, Any] | None:
    history, seed = job
    try:
        document = _drafted(history)
        problem = Problem(_study(document, history))
        peaks = find_modes(problem, np.random.default_rng(seed), np.empty((0, len(problem.names))))
    except InputError:
        return None  # `predict` may have more data, and says so if it has not
    return {"study": document, "peaks": problem.values(peaks.means)}


def _modelled(request: _Request) -> tuple[Array, str]:
    trained = request.trained or {"study": _drafted(request.history), "peaks": {}}
    study = _study(trained["study"], request.history)
    (name, series), problem = next(iter(study.observations.items())), Problem(study)
    times, length = study.clock.times(request.starts), float(np.median(series.end - series.start))
    ahead = np.round((times - study.end) / length).astype(int)
    if (ahead < 0).any():
        # Its later values are already known, so forecast as if they were not.
        earlier = request.history[request.history["start"] < request.starts.min()]
        return _predict(_Request(earlier, request.trained, request.starts, request.seed))
    known = list(trained["peaks"]) == problem.names
    hints = problem.coordinates.unbounded(np.array(list(trained["peaks"].values()), float).T) if known else None
    posterior = sample(problem, request.seed, hints=hints)
    draws = forecast_from(posterior, with_future(study, int(ahead.max()) + 1)).samples[name][:, ahead]
    draws = draws[np.isfinite(draws).all(axis=1)]
    if len(draws) < SAMPLES:
        raise InputError("the model could not be solved that far ahead.")
    chosen = posterior.random("chap").choice(len(draws), SAMPLES, replace=False)
    return np.maximum(draws[chosen].T, 0), "" if posterior.converged else "the sampler did not converge."


def _recent_level(request: _Request) -> Array:
    """Counts around the recent mean, whose own uncertainty is that of a Poisson rate under Jeffreys's prior."""
    recent, random = (
        request.history[CASES].dropna().clip(lower=0).tail(RECENT_PERIODS),
        np.random.default_rng(request.seed),
    )
    level = random.gamma(recent.sum() + 0.5, 1 / max(len(recent), 1), SAMPLES)
    # A geometric count varies about as much as its mean, as befits knowing so little.
    return np.floor(random.exponential(size=(len(request.starts), SAMPLES)) / np.log1p(1 / (level + 1e-12)))


def _predict(request: _Request) -> tuple[Array, str]:
    """[period, sample], and what the user must be told."""
    try:
        return _modelled(request)
    except InputError as error:
        return _recent_level(request), f"no model was fitted, and its samples are around its recent mean: {error}"


def train(data: Path, model: Path, *, seed: int, progress: Progress = silent) -> None:
    """Draft each location's study, find the peaks of its posterior, and store both as JSON."""
    check_file(model, MODEL_BEGINS, [data])
    found = histories(data)
    jobs = [(history, place_seed(seed, name)) for name, history in found.items()]
    trained = all_results(_train, jobs, "Training each location", None, progress)
    check_file(model, MODEL_BEGINS, [data])
    write_bytes(model, json_bytes({"seed": seed, "locations": dict(zip(found, trained, strict=True))}))


def _trained(path: Path) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, saved["format"])
        locations = saved["locations"].items()
        return {name: {key: dict(each[key]) for key in ("study", "peaks")} for name, each in locations if each}
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}: is not a model that 'calibrate chap train' wrote. Train again.") from None


def predict(
    model: Path, historic: Path, future: Path, out: Path, *, seed: int, progress: Progress = silent
) -> list[str]:
    """Write samples for each row of `future`, given all of `historic`. Returns the warnings."""
    check_file(out, SAMPLES_BEGIN, [model, historic, future])
    trained, known, wanted = _trained(model), histories(historic), read_rows(future)
    groups = dict(list(wanted.groupby(LOCATION, sort=False)))
    nothing = next(iter(known.values())).iloc[:0]
    jobs = [
        _Request(
            known.get(name, nothing), trained.get(name), rows["start"].to_numpy("datetime64[D]"), place_seed(seed, name)
        )
        for name, rows in groups.items()
    ]
    samples, warnings = np.empty((len(wanted), SAMPLES)), [*findings(historic), *findings(future)]
    results = all_results(_predict, jobs, "Forecasting each location", None, progress)
    for (name, rows), (draws, remark) in zip(groups.items(), results, strict=True):
        samples[rows.index] = draws
        warnings += [f"{name}: {remark}"] if remark else []
    table = wanted[[PERIOD, LOCATION]].join(pd.DataFrame(samples).add_prefix("sample_"))
    check_file(out, SAMPLES_BEGIN, [model, historic, future])
    # CHAP joins on these two columns, so they are echoed exactly, even if a spreadsheet would take one for a formula.
    write_text(out, table.to_csv(index=False, lineterminator="\n", float_format="%.6g"))
    return warnings
