"""Seeds, and the random streams that come from them.

Each use of chance has a stream of its own, so that no result depends on which others were asked for.
"""

import hashlib
from enum import IntEnum

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError

DEFAULT_SEED = 1


class Stage(IntEnum):
    """The streams that come before there is a posterior. Changing a number would change every seeded result."""

    FIT = 0
    SAMPLE = 1
    SYNTHETIC_DATA = 2


def check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The seed must not be negative, as {seed} is.", Code.BAD_VALUE, about="seed")


def stream(seed: int, purpose: Stage | str) -> np.random.Generator:
    return np.random.default_rng([seed, *(purpose.encode() if isinstance(purpose, str) else [int(purpose)])])


def place_seed(seed: int, place: str) -> int:
    """Its own, so that places do not err alike, and by name, so that adding a place leaves the others as they were."""
    return int(hashlib.sha256(f"{seed} {place}".encode(errors="backslashreplace")).hexdigest()[:12], 16)
