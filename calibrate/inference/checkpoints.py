"""A sampler's position on disk, as plain arrays and JSON."""

import json
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.errors import InputError
from calibrate.files import FORMAT, arrays_bytes, read_arrays, write_bytes
from calibrate.inference.mixture import Mixture
from calibrate.inference.position import Position, Stretch
from calibrate.inference.proposal import Proposal
from calibrate.inference.transport import Identity, Transport
from calibrate.model import Array

SECONDS_BETWEEN = 2.0
MIXTURE_PARTS = ("weights", "means", "factors", "freedoms")
COUNTERS = ("powers", "warming", "left", "steps", "restarted", "done")
AFRESH = "Leave out --resume to start afresh."


def _arrays(at: Position, solves: Counter[str]) -> dict[str, Any]:
    proposal, transport = at.proposal, at.proposal.transport
    facts = {
        **{key: getattr(at, key) for key in COUNTERS},
        "random": at.random.bit_generator.state,
        "stretch": [at.stretch.thinning, at.stretch.steps],
        "moves": [proposal.stride, proposal.fresh_share],
        "solves": solves,
    }
    arrays = {"format": FORMAT, "facts": json.dumps(facts), "points": at.points, "tallies": at.tallies}
    arrays |= {"kept": np.array(at.stretch.kept)} | ({} if at.before is None else {"before": at.before})
    for name, mixture in (("mixture", proposal.mixture), ("landmarks", proposal.landmarks)):
        arrays |= {f"{name}_{part}": getattr(mixture, part) for part in MIXTURE_PARTS if mixture}
    if isinstance(transport, Transport):
        arrays |= {"centre": transport.centre, "spread": transport.spread}
        for index, (curve, width) in enumerate(zip(transport.curves, transport.widths, strict=True)):
            arrays |= {f"curve_{index}": curve, f"width_{index}": width}
    return arrays


def _position(arrays: dict[str, Array]) -> tuple[Position, Counter[str]]:
    facts, random = json.loads(str(arrays["facts"])), np.random.default_rng()
    random.bit_generator.state = facts["random"]

    def mixture(name: str) -> Mixture:
        return Mixture(*(arrays[f"{name}_{part}"] for part in MIXTURE_PARTS))

    def listed(name: str) -> list[Array]:
        return [arrays[f"{name}_{index}"] for index in range(len(arrays["centre"]))]

    bent = "centre" in arrays
    transport = Transport(arrays["centre"], arrays["spread"], listed("curve"), listed("width")) if bent else Identity()
    landmarks = mixture("landmarks") if "landmarks_means" in arrays else None
    position = Position(
        random=random,
        points=arrays["points"],
        proposal=Proposal(transport, mixture("mixture"), landmarks, *facts["moves"]),
        before=arrays.get("before"),
        stretch=Stretch(facts["stretch"][0], facts["stretch"][1], list(arrays["kept"])),
        tallies=arrays["tallies"],
        **{key: facts[key] for key in COUNTERS},
    )
    return position, Counter(facts["solves"])


class Checkpoints:
    """Reads from `earlier`, if it exists, and writes to `path`. When it writes has no effect on the draws."""

    def __init__(self, earlier: Path, path: Path) -> None:
        self.earlier, self.path, self._written = earlier, path, time.monotonic()

    def read(self, size: int) -> tuple[Position, Counter[str]] | None:
        """The position of a sampler of `size` quantities, and its counts of solves."""
        if not self.earlier.exists():
            return None
        arrays = read_arrays(self.earlier, AFRESH)
        try:
            position, solves = _position(arrays)
            if position.points.shape[2] == size:
                return position, solves
        except (LookupError, TypeError, ValueError):
            pass
        raise InputError(f"{self.earlier}: is not a checkpoint of this study. {AFRESH}")

    def write(self, at: Position, solves: Counter[str], last: bool = False) -> None:
        if last or time.monotonic() > self._written + SECONDS_BETWEEN:
            write_bytes(self.path, arrays_bytes(_arrays(at, solves)))
            self._written = time.monotonic()
