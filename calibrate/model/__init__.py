"""Model files, parsed safely into symbolic form."""

from calibrate.model.expressions import constant, names_in, parse, substitute, substitution
from calibrate.model.functions import TIME, Expression
from calibrate.model.loading import ModelLike, bundled_models, load_model
from calibrate.model.model import Flow, Model
from calibrate.model.numeric import Vectorised

__all__ = [
    "TIME",
    "Expression",
    "Flow",
    "Model",
    "ModelLike",
    "Vectorised",
    "bundled_models",
    "constant",
    "load_model",
    "names_in",
    "parse",
    "substitute",
    "substitution",
]
