"""`calibrate analyse`: a model's R0, equilibria and sensitivity."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from calibrate.analysis.equilibria import well_posedness as well_posedness
from calibrate.analysis.results import Analysis
from calibrate.analysis.sensitivity.sobol import Spread
from calibrate.analysis.simulation import simulation_of
from calibrate.analysis.stages import analysis_of
from calibrate.errors import InputError
from calibrate.model import ModelLike, load_model
from calibrate.storage.files import SUMMARY
from calibrate.storage.folders import REPORT
from calibrate.storage.saving import ResultFiles, files_of

FILES = (REPORT,)


def analyse(
    model: ModelLike,
    *,
    parameter_set: str | None = None,
    values: Mapping[str, float | str] | None = None,
    time: float = 0.0,
    vary: str | None = None,
    between: tuple[float, float] | None = None,
    ranges: Mapping[str, Spread] | None = None,
    formula_seconds: float = 5.0,
    infected: str | Sequence[str] | None = None,
) -> Analysis:
    """Find a model's R0, its equilibria and their stability, a bifurcation diagram, and the sensitivity of R0.

    Parameters
    ----------
    model : str, Path, dict or Model
        A bundled name; a model file, a text file of equations or an SBML file; equations as text; a dictionary with
        the keys of a model file; or what `load_model` returns.
    parameter_set : str, optional
        The name of one of the model's `[sets]`.
    values : dict, optional
        Numbers or expressions, by name, that replace single parameters after any `parameter_set`.
    time : float, default 0
        Where rates that depend on t are held or, in a model with a period, where the period starts.
    vary : str, optional
        The parameter of the bifurcation diagram. By default, one that can bring R0 to 1.
    between : tuple of float, optional
        The lowest and highest value of `vary`.
    ranges : dict, optional
        For the Sobol and PRCC indices, each parameter's (low, high), or a distribution with a `ppf`. By default, up
        to 20 parameters vary by 25% on either side.
    formula_seconds : float, default 5
        The time allowed for a formula for R0. The numbers come in any case.
    infected : list of str, or str, optional
        The compartments that carry infection, as ``["E", "I"]`` or ``"E, I"``, in the place of the model's own list.
        If the model marks no new infections, they are found from it, and shown in `inferred_flows`.

    Returns
    -------
    Analysis
        What does not apply to the model is None, NaN or empty, and `notes` or `warnings` say why.

    Examples
    --------
    >>> found = calibrate.analyse("outbreak", values={"beta": 0.5, "gamma": 0.25})
    >>> round(found.R0, 2)
    2.0
    """
    model = load_model(model, parameter_set=parameter_set, values=values, infected=infected)
    return analysis_of(model, time, vary, between, ranges, formula_seconds)


@files_of.register
def _(result: Analysis) -> ResultFiles:
    from calibrate.report.model_page import model_page

    simulation = None
    # A model that cannot be solved for long still has the rest of its page, where boundedness says why.
    with suppress(InputError):
        # From a steady start, a trajectory shows nothing.
        simulation = None if result.model.conditions and not result.periodic else simulation_of(result.model)
    return ResultFiles({REPORT: model_page(result, simulation), SUMMARY: result.summary()})
