"""A posterior in the groups that arviz expects, and as the file `posterior.nc`."""

import io
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import xarray

from calibrate.arrays import Array, batches
from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.inference.posterior.posterior import Posterior
from calibrate.storage.files import FORMAT
from calibrate.study import Observation
from calibrate.version import __version__

MOST_VARIABLES = 250  # fitted ones. The time that HDF5 takes grows with the square of their number
STEPS, STEP_NAMES = "drift steps", "step name"  # no quantity's name has a space


def groups(posterior: Posterior) -> dict[str, xarray.Dataset]:
    """A chain is an ensemble, with its walkers' draws end to end."""
    study, rng, shape = posterior.study, posterior.rng("groups"), posterior.chains.log_density.shape
    clock, observations = study.clock, study.observations
    # arviz keeps these two names for its own dimensions.
    stored = {name: f"{name}_" if name in ("chain", "draw") else name for name in {*posterior.draws, *observations}}

    def marks(series: Observation) -> Array:
        return clock.marks(series.start).astype("datetime64[s]") if clock.calendar else clock.marks(series.time)

    steps = [step.name for each in study.drifts.values() for step in each.steps] * (len(study.fitted) > MOST_VARIABLES)
    times = {f"{name}_time": marks(each) for name, each in observations.items()}

    def dataset(arrays: Mapping[str, Array], leading: tuple[int, ...], series: bool = False) -> xarray.Dataset:
        sizes = dict(zip(("chain", "draw"), leading, strict=False))
        variables = {
            stored.get(name, name): ([*sizes, *[f"{name}_time"] * series], array.reshape(*leading, *[-1] * series))
            for name, array in arrays.items()
            if series or name not in steps
        }
        coordinates = {name: np.arange(size) for name, size in sizes.items()} | (times if series else {})
        if steps and steps[0] in arrays and not series:
            stacked = np.column_stack([arrays[name] for name in steps]).reshape(*leading, -1)
            variables[STEPS], coordinates[STEP_NAMES] = ([*sizes, STEP_NAMES], stacked), np.array(steps)
        attributes = {"format": FORMAT, "inference_library": "emcee", "calibrate_version": __version__}
        return xarray.Dataset(variables, coordinates, attributes)

    predicted = {name: np.empty((np.prod(shape), len(each.values)), np.float32) for name, each in observations.items()}
    likelihoods, first = {name: np.empty_like(each) for name, each in predicted.items()}, 0
    for values in batches(posterior.values):
        for prediction in posterior.untallied.predictions(values):
            name, rows = prediction.observation.name, slice(first, first + len(prediction.mean))
            predicted[name][rows] = prediction.along_its_trend(rng).simulate(rng)
            likelihoods[name][rows] = prediction.log_likelihood(leave_one_out=True)
        first = rows.stop
    prior_shape = (1, max(map(len, posterior.prior_values.values()), default=0))
    found = {
        "posterior": dataset({name: each.to_numpy() for name, each in posterior.draws.items()}, shape),
        "posterior_predictive": dataset(predicted, shape, series=True),
        "log_likelihood": dataset(likelihoods, shape, series=True),
        "sample_stats": dataset({"lp": posterior.chains.log_density}, shape),
        "observed_data": dataset({name: each.values for name, each in observations.items()}, (), series=True),
    }
    if effective := posterior.effective:
        numbers = xarray.DataArray(effective.draws[None].astype(np.float32), dims=("chain", "draw", "Rt_time"))
        numbers = numbers.assign_coords(Rt_time=marks(effective.series))
        found["reproduction"] = dataset({}, numbers.shape[:2]).assign(Rt=numbers)
    if posterior.prior_values:
        found["prior"] = dataset(posterior.prior_values, prior_shape)
    if posterior.prior_predictions:
        simulated = {each.observation.name: each.simulate(rng) for each in posterior.prior_predictions}
        found["prior_predictive"] = dataset(simulated, prior_shape, series=True)
    return found


def draws_in(stored: xarray.Dataset, names: Iterable[str]) -> dict[str, Array]:
    """Of the group `posterior`, chain after chain."""
    steps = {}
    if STEPS in stored:
        rows = stored[STEPS].transpose(STEP_NAMES, ...).to_numpy()
        steps = dict(zip(stored[STEP_NAMES].to_numpy(), rows, strict=True))
    return {
        name: np.ravel(steps[name] if name in steps else stored[f"{name}_" if name in stored.dims else name])
        for name in names
    }


def netcdf(datasets: Mapping[str, xarray.Dataset]) -> bytes:
    """Made in memory, since HDF5 does not survive a full disk."""
    buffer = io.BytesIO()
    # Where a cluster is at hand, xarray would ask its scheduler for a lock on the buffer.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext(), warnings.catch_warnings(action="ignore"):
        xarray.DataTree.from_dict(dict(datasets)).to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def read_groups(path: Path) -> dict[str, xarray.Dataset]:
    try:
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            return {name: each.to_dataset().load().drop_encoding() for name, each in tree.children.items()}
    except (OSError, KeyError, ValueError):
        raise InputError(
            "is missing or damaged. Run the study again.", Code.DAMAGED_RESULT, Location(str(path))
        ) from None
