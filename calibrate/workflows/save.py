"""`calibrate.save`: the files of any result.

Every workflow is imported, to register its files: the result may have been made in another process.
"""

from pathlib import Path

from calibrate.storage.saving import save_result
from calibrate.workflows import analyse, backtest, compare, fit, forecast, profile, project, run, sbc, simulate  # noqa: F401
from calibrate.workflows.places import forecast as forecast_places  # noqa: F401


def save(result: object, folder: str | Path) -> None:
    """Write a result's files, as its command does. Earlier results in the folder are replaced whole, or not at all.

    Parameters
    ----------
    result : object
        What `run`, `fit`, `forecast`, `backtest`, `profile`, `sbc`, `compare`, `project`, `analyse` or `simulate`
        returned. `run_places` saves by itself.
    folder : str or Path
        It is made if need be. Files in it that calibrate did not write are left alone.

    Raises
    ------
    InputError
        If a file would be lost that calibrate did not write, or that the result was made from. Nothing is then written.

    Examples
    --------
    >>> calibrate.save(calibrate.simulate("outbreak"), "results/outbreak")
    """
    save_result(result, folder)
