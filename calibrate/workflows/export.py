"""`calibrate export`: a model written out as a model file, or as SBML."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.model import ModelLike, load_model
from calibrate.model.loading import SBML_SUFFIXES
from calibrate.model.toml_text import toml_text
from calibrate.storage.files import write_bytes, writing
from calibrate.storage.ownership import check_file


def export_model(
    model: ModelLike,
    file: str | Path,
    *,
    parameter_set: str | None = None,
    values: Mapping[str, float | str] | None = None,
    infected: str | Sequence[str] | None = None,
) -> Path:
    """Write a model as a model file or as SBML, with any flows and new infections that were found from its equations.

    Parameters
    ----------
    model : str, Path, dict or Model
        Anything that `load_model` takes.
    file : str or Path
        A name that ends in ``.toml`` for a model file, or in ``.xml`` or ``.sbml`` for SBML.
    parameter_set : str, optional
        The name of one of the model's `[sets]`, whose values are then the ones written.
    values : dict, optional
        Numbers or expressions, by name, that replace single parameters after any `parameter_set`.
    infected : list of str, or str, optional
        The compartments that carry infection, in the place of the model's own list.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If the file exists, unless it is an earlier export that nobody has changed.

    Examples
    --------
    >>> typed = "S' = -b*S*I; I' = b*S*I - I/4; b = 0.5; S(0) = 1; I(0) = 0.01; infected = I"
    >>> file = calibrate.export_model(typed, "sir.toml")
    >>> list(calibrate.load_model(file).flows)
    ['S_to_I', 'out_of_I']
    """
    if not isinstance(file, str | Path):
        raise InputError(f"is of type {type(file).__name__}. Give a path, such as model.toml.", Code.BAD_VALUE, "file")
    path = Path(file)
    if path.suffix.lower() not in (".toml", *SBML_SUFFIXES):
        problem = "does not say what to write. End the name in .toml for a model file, or in .xml for SBML."
        raise InputError(problem, Code.BAD_VALUE, Location(str(file)))
    loaded = load_model(model, parameter_set=parameter_set, values=values, infected=infected)
    if path.suffix.lower() in SBML_SUFFIXES:
        from calibrate.model.sbml.writing import sbml_text

        text, comment = sbml_text(loaded), b"<!-- %s -->\n"
    else:
        text, comment = toml_text(loaded), b"# %s\n"
    with writing(path):
        earlier = path.read_bytes().rpartition(b"\n\n")[0] if path.is_file() else b""
    source = [Path(model)] if isinstance(model, str | Path) else []
    check_file(path, re.escape(_ending(earlier, comment)) + rb"\Z", source)
    content = text.rstrip().encode(errors="replace")
    write_bytes(path, content + _ending(content, comment))
    return path


def _ending(content: bytes, comment: bytes) -> bytes:
    """A last line by which we know a file to be ours and unchanged, since an export is there to be edited."""
    return b"\n\n" + comment % f"Written by calibrate export, {hashlib.sha256(content).hexdigest()[:16]}".encode()
