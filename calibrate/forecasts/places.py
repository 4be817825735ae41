"""Forecasts of many places, in one table that is named and laid out as a hub of the hubverse takes it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.forecasts.forecasting import forecast_notices, predict, with_future
from calibrate.inference.density.stochastic import problem_of
from calibrate.inference.posterior.sampling import sample
from calibrate.notices import Notice, WithNotices
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import Document
from calibrate.study.clock import Mark, as_date
from calibrate.study.places import failure
from calibrate.study.plan_schema import Moment
from calibrate.study.snapshot import restored

MODEL_ID = "calibrate-study"
LONGEST_TARGET = 100


@dataclass(frozen=True)
class Hub:
    """What a hub calls the model and the series, and the date of its round."""

    model_id: str
    target: str | None
    reference_date: np.datetime64 | None

    @classmethod
    def of(cls, model_id: str, target: str | None, reference_date: Moment | None) -> "Hub":
        if not re.fullmatch(r"[A-Za-z0-9_+]{1,16}-[A-Za-z0-9_+]{1,16}", model_id):
            problem = f"'{model_id}' must be TEAM-MODEL, each of 1 to 16 letters, digits or underscores."
            raise InputError(problem, Code.BAD_VALUE, "--model-id")
        if target is not None and not 0 < len(target) <= LONGEST_TARGET:
            raise InputError(f"must be a name of 1 to {LONGEST_TARGET} letters.", Code.BAD_VALUE, "--target")
        with at("--reference-date"):
            return cls(model_id, target, None if reference_date is None else as_date(reference_date))

    def file_name(self, origin: str) -> str:
        return f"{origin if self.reference_date is None else self.reference_date}-{self.model_id}.csv"

    def laid_out(self, table: pd.DataFrame) -> pd.DataFrame:
        """A named target is the first series. Horizon 0 is the period that holds the reference date."""
        if self.target is not None:
            table = table[table["target"] == table["target"].iloc[0]].assign(target=self.target)
        if self.reference_date is None:
            return table
        date, origin = str(self.reference_date), table["origin_date"].iloc[0]
        held = table["horizon"][table["target_end_date"] >= date].min() if date > origin else 0
        return table.assign(origin_date=date, horizon=table["horizon"] - held).rename(
            columns={"origin_date": "reference_date"}
        )


@dataclass(frozen=True, eq=False)
class PlaceForecasts(WithNotices):
    """What `forecast_places` returns.

    Attributes
    ----------
    converged : bool
        Whether every place that was not skipped has a forecast, from a sampler that met its stopping rule.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        As a `Forecast` has it, with each place as a `location`. All share the origin of the one whose data end last.
    """

    title: str
    table: pd.DataFrame = field(repr=False)
    hub: Hub = field(repr=False)
    converged: bool
    notices: list[Notice] = field(repr=False)
    provenance: Document = field(repr=False)
    inputs: set[Path] = field(repr=False)
    places: Document = field(repr=False)

    @property
    def hub_name(self) -> str | None:
        """Of the file that a hub takes. A hub needs dates."""
        origin = self.table["origin_date"].iloc[0]
        return self.hub.file_name(origin) if isinstance(origin, str) else None

    def summary(self) -> Document:
        """Return the `hub_file` and the `places` of `summary.json`."""
        return {"hub_file": self.hub_name, "places": self.places}

    def _repr_html_(self) -> str:
        return as_html(self.table[self.table["output_type_id"] == 0.5], self.warnings, index=False)


class ForecastJob(NamedTuple):
    place: str
    saved: Document
    origin: Mark  # the end of the latest data of any place
    horizon: int
    seed: int


class PlaceForecast(NamedTuple):
    table: pd.DataFrame
    summary: Document
    notices: list[Notice]


def forecast_place(job: ForecastJob) -> PlaceForecast | Notice:
    """Or else the reason that there is none. A series that stops early is forecast as far as the others."""
    try:
        study = restored(job.saved, job.place, {})
        origin = float(study.clock.times(job.origin))
        behind = {name: round((origin - each.end[-1]) / each.length) for name, each in study.observations.items()}
        future = with_future(study, job.horizon + max(behind.values()))
        found = predict(sample(problem_of(study), job.seed), future)
    except Exception as error:
        return failure(error, job.place)
    table = found.table.assign(location=job.place, horizon=found.table["horizon"] - found.table["target"].map(behind))
    table["origin_date"] = study.clock.last_label(origin) if study.clock.calendar else job.origin
    ahead = {name: each[behind[name] :][: job.horizon] for name, each in found.summary().items()}
    summary = {"converged": found.converged, "forecast": ahead}
    return PlaceForecast(table[table["horizon"].between(1, job.horizon)], summary, forecast_notices(found))
