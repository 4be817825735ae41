"""SBML, the field's exchange format for models, read into the keys of a model file and written from a `Model`."""

from importlib import import_module
from types import ModuleType
from typing import Any

from calibrate.codes import Code
from calibrate.errors import InputError, Location

Component = Any  # an object of libsbml, which has no annotations


def require_extra(source: str, module: str = "libsbml") -> ModuleType:
    """A module of the extra `sbml`. `source` is the file that needs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"cannot be read without {module}. Install it with: pip install 'epicalibrate[sbml]'",
            Code.UNSUPPORTED,
            Location(source),
        ) from None


def unsupported(what: str, fix: str, place: str = "") -> InputError:
    return InputError(f"{what}, which calibrate does not support. {fix}", Code.UNSUPPORTED, place)
