"""The work on one place, which may be done on another machine."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.errors import InputError
from calibrate.files import FORMAT, arrays_bytes
from calibrate.inference.posterior import spread
from calibrate.model import Array
from calibrate.saving import files_of
from calibrate.scenarios import Projection
from calibrate.study.snapshot import restored
from calibrate.workflow import Result, calibrated, questions_of

DRAWS = "draws.npz"
LENT_DRAWS = 200


@dataclass(frozen=True)
class Job:
    """`edges` are the dates or numbers between which all places are summed, if the study projects cases."""

    place: str
    saved: dict[str, Any]
    plan: dict[str, Any]
    seed: int
    edges: Array | None


def _digest(place: str) -> str:
    return hashlib.sha256(place.encode(errors="backslashreplace")).hexdigest()


def folder_name(place: str) -> str:
    """Safe on every system, and different for different names even where letter case is ignored."""
    letters = unicodedata.normalize("NFKD", place).encode("ascii", "ignore").decode().lower()
    return f"{'-'.join(re.findall('[a-z0-9]+', letters))[:40].rstrip('-') or 'place'}-{_digest(place)[:12]}"


def place_seed(seed: int, place: str) -> int:
    """Its own, so that places do not err alike, and by name, so that adding a place leaves the others as they were."""
    return int(_digest(f"{seed} {place}")[:12], 16)


def _running_totals(result: Result, edges: Array) -> Array:
    """Cases so far, as [scenario, draw, edge]; NaN before the place's start."""
    projection = result.projection
    assert projection
    solved = np.all([outlook.solved for outlook in projection.outlooks.values()], axis=0)
    rows = np.arange(len(solved))
    if solved.any():
        # One unsolved draw would otherwise void that draw of the whole country.
        rows[~solved[rows]] = result.posterior.random("totals").choice(np.flatnonzero(solved), (~solved[rows]).sum())
    own, times = projection.horizon.edges, result.study.clock.times(edges)
    return np.array(
        [
            [np.interp(times, own, np.append(0, cases.cumsum()), left=np.nan) for cases in outlook.paths["cases"][rows]]
            for outlook in projection.outlooks.values()
        ]
    )


def _past(projection: Projection) -> list[float]:
    """The sum of the series behind the cases, as reported and as projections have it. Zeros if there is none."""
    futures, series = projection.futures, projection.measures and projection.measures.series
    if not series:
        return [0.0, 0.0]
    expected = futures.departure.of_data() if futures.departure else futures.fits[series.name].mean
    return [float(series.values.sum()), float(np.nanmean(expected.sum(axis=1)))]


def calibrate_place(job: Job) -> dict[str, bytes] | str:
    """The files of its folder, or the reason that there are none."""
    try:
        study = restored(job.saved, job.place, job.plan)
        result = calibrated(study, questions_of(study), place_seed(job.seed, job.place), common_seed=job.seed)
        values = np.array(list(result.posterior.values.values()))
        arrays = {"names": list(study.fitted), "values": values[:, spread(values.shape[1], LENT_DRAWS)]}
        if job.edges is not None and result.projection and result.projection.measures:
            arrays |= {
                "edges": job.edges,
                "cases": _running_totals(result, job.edges),
                "past": _past(result.projection),
            }
        return files_of(result) | {DRAWS: arrays_bytes({"format": FORMAT, "checked": True, **arrays})}
    except InputError as error:
        return str(error).removeprefix(f"{job.place}: ")
    except Exception as error:  # one place must never stop the rest
        return f"calibrate met a fault of its own ({type(error).__name__}: {error})."
