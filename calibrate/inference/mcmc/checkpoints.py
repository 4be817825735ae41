"""A sampler's state on disk, as plain arrays and JSON."""

import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.inference.density.protocols import Group
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.geometry import Geometry, Recentring, separable
from calibrate.inference.mcmc.hamiltonian import Dynamics
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.state import SamplerState, Segment
from calibrate.inference.mcmc.transport import Identity, Transport
from calibrate.storage.files import FORMAT, arrays_bytes, read_arrays, write_bytes

SECONDS_BETWEEN = 2.0
OF_GROUP = ("reference", "axes", "information", "pull", "followers", "following")
AFRESH = "Leave out --resume to start afresh."


class Checkpoint(NamedTuple):
    state: SamplerState
    solves: Counter[str]


def _arrays(at: SamplerState, solves: Counter[str]) -> dict[str, object]:
    """The keys are those of the stored format, and so are spelt out: they must not follow a change of name."""
    moves, learnt = _of_dynamics(at.proposal) if isinstance(at.proposal, Dynamics) else _of_proposal(at.proposal)
    facts = {
        "powers": at.inverse_temperatures,
        "warming": at.warming,
        "left": at.left,
        "steps": at.steps,
        "restarted": at.restarted,
        "done": at.done,
        "random": at.rng.bit_generator.state,
        "stretch": [at.segment.thinning, at.segment.steps],
        "moves": moves,
        "evaluations": at.evaluations,
        "rounds": at.rounds,
        "prices": at.prices,
        "solves": solves,
    }
    arrays = {"format": FORMAT, "facts": json.dumps(facts), "points": at.points, "tallies": at.tallies}
    return arrays | {"kept": np.array(at.segment.kept)} | ({} if at.before is None else {"before": at.before}) | learnt


def _of_dynamics(dynamics: Dynamics) -> tuple[list[float], dict[str, Array]]:
    geometry = dynamics.transport
    arrays = {"geometry_centre": geometry.centre, "geometry_factor": geometry.factor}
    for each in geometry.recentrings:
        own = each.reference, each.axes, each.information, each.pull, each.followers, each.following
        arrays |= {f"{key}_{each.group.members[0]}": array for key, array in zip(OF_GROUP, own, strict=True)}
    return [dynamics.step, dynamics.length], arrays


def _dynamics(arrays: dict[str, Array], moves: list[float], groups: Sequence[Group]) -> Dynamics:
    recentrings = [
        Recentring(group, *(arrays[f"{key}_{group.members[0]}"] for key in OF_GROUP)) for group in separable(groups)
    ]
    return Dynamics(Geometry(recentrings, arrays["geometry_centre"], arrays["geometry_factor"]), *moves)


def _of_proposal(proposal: Proposal) -> tuple[list[float], dict[str, Array]]:
    arrays, transport = dict[str, Array](), proposal.transport
    for name, mixture in (("mixture", proposal.mixture), ("landmarks", proposal.landmarks)):
        if mixture:
            arrays |= {f"{name}_weights": mixture.weights, f"{name}_means": mixture.means}
            arrays |= {f"{name}_factors": mixture.factors, f"{name}_freedoms": mixture.degrees_of_freedom}
    if isinstance(transport, Transport):
        arrays |= {"order": transport.order, "centre": transport.centre, "spread": transport.spread}
        for index, (curve, width) in enumerate(zip(transport.curves, transport.widths, strict=True)):
            arrays |= {f"curve_{index}": curve, f"width_{index}": width}
    return [proposal.stride, proposal.independence_share], arrays


def _proposal(arrays: dict[str, Array], moves: list[float]) -> Proposal:
    def mixture(name: str) -> Mixture:
        return Mixture(*(arrays[f"{name}_{key}"] for key in ("weights", "means", "factors", "freedoms")))

    def listed(name: str) -> list[Array]:
        return [arrays[f"{name}_{index}"] for index in range(len(arrays["centre"]))]

    transport: Transport | Identity = Identity()
    if "centre" in arrays:
        order = arrays.get("order", np.arange(len(arrays["centre"])))
        transport = Transport(order, arrays["centre"], arrays["spread"], listed("curve"), listed("width"))
    landmarks = mixture("landmarks") if "landmarks_means" in arrays else None
    return Proposal(transport, mixture("mixture"), landmarks, *moves)


def _checkpoint(arrays: dict[str, Array], groups: Sequence[Group]) -> Checkpoint:
    facts, rng = json.loads(str(arrays["facts"])), np.random.default_rng()
    rng.bit_generator.state = facts["random"]
    moves, walkers = facts["moves"], math.prod(arrays["points"].shape[:2])
    state = SamplerState(
        rng=rng,
        points=arrays["points"],
        proposal=_dynamics(arrays, moves, groups) if "geometry_centre" in arrays else _proposal(arrays, moves),
        inverse_temperatures=facts["powers"],
        before=arrays.get("before"),
        segment=Segment(facts["stretch"][0], facts["stretch"][1], list(arrays["kept"])),
        tallies=arrays["tallies"],
        warming=facts["warming"],
        left=facts["left"],
        steps=facts["steps"],
        restarted=facts["restarted"],
        done=facts["done"],
        evaluations=facts.get("evaluations", facts["steps"] * walkers),
        rounds=facts.get("rounds", 0),
        prices=facts.get("prices", []),
    )
    return Checkpoint(state, Counter(facts["solves"]))


class Checkpoints:
    """Reads from `earlier`, if it exists, and writes to `path`. When it writes has no effect on the draws."""

    def __init__(self, earlier: Path, path: Path) -> None:
        self.earlier, self.path, self._written = earlier, path, time.monotonic()

    def read(self, size: int, groups: Sequence[Group] = ()) -> Checkpoint | None:
        """That of a sampler of `size` quantities, with the `groups` of any gradients that it has."""
        if not self.earlier.exists():
            return None
        arrays = read_arrays(self.earlier, AFRESH)
        with suppress(LookupError, TypeError, ValueError):
            if (found := _checkpoint(arrays, groups)).state.points.shape[2] == size:
                return found
        raise InputError(
            f"is not a checkpoint of this study. {AFRESH}", Code.CANNOT_RESUME, Location(str(self.earlier))
        )

    def write(self, at: SamplerState, solves: Counter[str], last: bool = False) -> None:
        if last or time.monotonic() > self._written + SECONDS_BETWEEN:
            write_bytes(self.path, arrays_bytes(_arrays(at, solves)))
            self._written = time.monotonic()
