"""`calibrate simulate`: one trajectory of a model."""

from collections.abc import Mapping

from calibrate.analysis.simulation import Simulation, simulation_of
from calibrate.model import ModelLike, load_model
from calibrate.storage.files import SUMMARY
from calibrate.storage.saving import ResultFiles, files_of

TABLE, PICTURE = "trajectory.csv", "trajectory.png"
FILES = (TABLE, PICTURE)


def simulate(
    model: ModelLike,
    *,
    until: float | None = None,
    step: float | None = None,
    parameter_set: str | None = None,
    values: Mapping[str, float | str] | None = None,
) -> Simulation:
    """Solve a model from its `[initial]` state at t = 0.

    Parameters
    ----------
    model : str, Path, dict or Model
        A bundled name; a model file, a text file of equations or an SBML file; equations as text; a dictionary with
        the keys of a model file; or what `load_model` returns.
    until : float, optional
        The last time, in the model's unit. By default, three periods of a seasonal model, or else a year, or ten
        units if that is longer.
    step : float, optional
        The time between rows, of which there may be a million. By default there are from 200 to 2,000.
    parameter_set : str, optional
        The name of one of the model's `[sets]`.
    values : dict, optional
        Numbers or expressions, by name, that replace single parameters after any `parameter_set`.

    Returns
    -------
    Simulation
        `trajectory` has a row for each time.

    Examples
    --------
    >>> outbreak = calibrate.simulate("outbreak", until=100, step=1)
    >>> len(outbreak.trajectory)
    101
    """
    return simulation_of(load_model(model, parameter_set=parameter_set, values=values), until, step)


@files_of.register
def _(result: Simulation) -> ResultFiles:
    from calibrate.report.model_figures import trajectory_figure
    from calibrate.report.page import png

    return ResultFiles({TABLE: result.trajectory, PICTURE: png(trajectory_figure(result)), SUMMARY: result.summary()})
