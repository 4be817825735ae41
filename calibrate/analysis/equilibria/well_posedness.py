"""Whether solutions stay non-negative and bounded, and whether they forget where they began."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calibrate.analysis.equilibria.stability import Equilibrium
from calibrate.analysis.system.algebra import Matrix, applied, as_dense, derivatives, eigenvalues
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.analysis.system.lsoda import integrate
from calibrate.arrays import Array
from calibrate.model import Vectorised, names_in
from calibrate.model.sharing import holds
from calibrate.model.strata import stem

SAMPLES = 300
MOST_FAULTS = 12
LARGE_STARTS = 3
STARTS = 24
MOST_STEPS = 8_000
FORCED_PERIODS = 20
NEAR = 0.01
VAST = 1e6
POINTS_PER_PERIOD = 24
UNSETTLED = "had not settled"


@dataclass(frozen=True)
class Check:
    """`holds` is None where the checks do not tell."""

    holds: bool | None
    text: str


@dataclass(frozen=True)
class Convergence(Check):
    """`infection` has a row for each time and a column for each start; `ends` counts the starts by where they went."""

    infection: pd.DataFrame
    ends: dict[str, int]


def non_negativity(whole: Dynamics) -> Check:
    """Look on each boundary for a state at which the empty compartment still falls. `whole` includes tallies."""
    model = whole.model
    faults = [f"{name} starts below zero." for name, value in zip(whole.names, whole.start, strict=True) if value < 0]
    # Inflows can hide a constant removal until the other compartments are nearly empty too.
    states = whole.scattered(SAMPLES, decades=9) * np.geomspace(1e-6, 1, SAMPLES)[:, None] ** (not len(whole.conserved))
    known = whole.known(states, whole.scattered_times(SAMPLES))
    changes = {name: {f"equations.{stem(name)}": model.equations.get(name, sympy.S.Zero)} for name in whole.names}
    for key, flow in model.flows.items():
        for end, rate in ((flow.origin, -flow.rate), (flow.destination, flow.rate)):
            if end:
                place = f"flows.{stem(key)}"
                changes[end][place] = changes[end].get(place, 0) + rate
    for name, parts in changes.items():
        function = Vectorised(list(parts.values()))
        terms = function({key: known[key] for key in function.names} | {name: np.zeros(SAMPLES)})
        falling = terms.sum(axis=1) < -1e-12 * np.abs(terms).sum(axis=1)
        blamed = (terms[falling] < 0).any(axis=0)
        if blamed.any():
            places = " and ".join(place for place, guilty in zip(parts, blamed, strict=True) if guilty)
            faults.append(f"{name} can fall below zero: {places} can take from it when it is empty.")
    if faults:
        return Check(False, " ".join(faults[:MOST_FAULTS]))
    return Check(True, f"No compartment falls once it is empty, at any of {SAMPLES} states tried on each boundary.")


def boundedness(dynamics: Dynamics, paths: Array) -> Check:
    findings = [_bounded(dynamics, group, paths[..., group].sum(axis=-1)) for group in dynamics.populations]
    verdicts = {finding.holds for finding in findings}
    text = " ".join(finding.text for finding in findings)
    if tallies := [name for name in dynamics.model.compartments if name not in dynamics.names]:
        text += f" No rate depends on {', '.join(tallies)}, so that is taken as a running total and left out."
    return Check(False if False in verdicts else None if None in verdicts else True, text)


def _bounded(dynamics: Dynamics, group: list[int], totals: Array) -> Check:
    names = [dynamics.names[index] for index in group]
    names = list(dict.fromkeys(name if name == stem(name) else f"sum({stem(name)})" for name in names))
    label = " + ".join(names if len(names) <= 8 else [*names[:3], "...", names[-1]])
    members = np.isin(np.arange(len(dynamics.names)), group)
    start = dynamics.start[group].sum()
    if np.allclose(dynamics.conserved @ members @ dynamics.conserved, members, atol=1e-8):
        return Check(True, f"{label} stays at {start:,.10g}.")
    change = sympy.Add(*(dynamics.expressions[index] for index in group))
    slopes = Matrix(derivatives([change], dynamics.names), 1, len(members))
    if slopes.names.isdisjoint(dynamics.names) and "t" not in names_in(change) and not holds(change, sympy.Function):
        slope = slopes(dynamics.values)[0]
        inflow = dynamics.rates(0 * dynamics.start)[group].sum()
        if (slope <= 0).all() and inflow <= 0:
            return Check(True, f"{label} never rises above its start, {start:,.10g}.")
        if (slope <= 0).all() and (slope[group] < 0).all():
            return Check(True, f"{label} never exceeds {max(start, inflow / -slope[group].max()):,.10g}.")
    reached = totals[np.isfinite(totals).all(axis=1)]
    if np.abs(reached).max() > VAST * dynamics.scale[group].max() and (np.diff(np.abs(reached[-3:]), axis=0) > 0).any():
        return Check(False, f"{label} grew over a millionfold in the trajectories tried, and was still growing.")
    vast = dynamics.scattered(SAMPLES) * np.where(members, VAST, 1.0)
    if (dynamics.rates(vast, dynamics.scattered_times(SAMPLES))[:, group].sum(axis=1) < 0).all():
        return Check(True, f"{label} fell at each of {SAMPLES} very large states tried: evidence, not proof.")
    return Check(None, f"No bound was found for {label}; it reached {reached.max():,.4g} in the trajectories tried.")


def many_trajectories(dynamics: Dynamics, known: list[Equilibrium]) -> tuple[Array, Array]:
    """Times, and states from many starts, for long enough that the slowest stable mode dies away."""
    starts = dynamics.with_own_totals(
        np.vstack([dynamics.start, dynamics.scattered((LARGE_STARTS if dynamics.large else STARTS) - 1)])
    )
    roots = np.concatenate(
        [eigenvalues(as_dense(dynamics.jacobian(starts[1]))), *(state.eigenvalues for state in known)]
    )
    speeds = np.abs(roots[np.abs(roots) > 1e-9 * np.abs(roots).max()]) if np.abs(roots).max() > 0 else np.ones(1)
    decays = [-root.real for state in known if state.stable for root in state.eigenvalues if root.real < 0]
    if dynamics.forced:
        elapsed = dynamics.window * np.linspace(0, FORCED_PERIODS, POINTS_PER_PERIOD * FORCED_PERIODS + 1)
    else:
        elapsed = np.append(0.0, np.geomspace(0.05 / speeds.max(), 60 / min([*decays, speeds.min()]), 300))
    # A trace of seeding keeps a deep trough between outbreaks from being lost in rounding.
    times, seeding = dynamics.values["t"] + elapsed, 1e-22 * speeds.min()
    return elapsed, integrate(
        dynamics,
        starts,
        times,
        tolerance=1e-3 if dynamics.large else 1e-5,
        most_steps=MOST_STEPS // (8 if dynamics.large else 1),
        frozen=not dynamics.forced,
        seeding=seeding,
    )


def convergence(
    dynamics: Dynamics, elapsed: Array, paths: Array, targets: dict[str, Equilibrium], growth_rate: float
) -> Convergence:
    """Where the trajectories ended: at one of `targets`, free of infection, or nowhere yet."""
    reached = int(np.isfinite(paths).all(axis=(1, 2)).sum())
    last = (reached - 1) // POINTS_PER_PERIOD * POINTS_PER_PERIOD if dynamics.forced else reached - 1
    ends = Counter(_end(dynamics, state, targets, growth_rate) for state in paths[last])
    listed = ", ".join(f"{count} {place}" for place, count in ends.most_common())
    span = f"{elapsed[last]:,.0f} {dynamics.model.time_unit}s"
    agree = False if len(ends.keys() - {UNSETTLED}) > 1 else None if UNSETTLED in ends else True
    remark = "Where the model ends depends on where it starts." if agree is False else "This is evidence, not proof."
    text = f"Of {paths.shape[1]} trajectories from scattered starts, followed for {span}, {listed}. {remark}"
    infection = pd.DataFrame(dynamics.infection(paths[:reached]), index=pd.Index(elapsed[:reached], name="t"))
    return Convergence(agree, text, infection.add_prefix("start "), dict(ends))


def _end(dynamics: Dynamics, state: Array, targets: dict[str, Equilibrium], growth_rate: float) -> str:
    for label, target in targets.items():
        place = (target.state if target.cycle is None else target.cycle.iloc[0])[dynamics.names].to_numpy()
        if target.stable is not False and (np.abs(state - place) <= NEAR * place + 1e-9 * dynamics.scale).all():
            return f"reached {label}"
    if not dynamics.infected.any() or dynamics.infection(np.abs(state) / dynamics.scale) > 1e-9:
        return UNSETTLED
    if dynamics.forced:
        # A deep trough between outbreaks is not elimination.
        lost = growth_rate < 0
    else:
        jacobian = as_dense(dynamics.jacobian(state))
        calm = np.abs(dynamics.rates(state)) <= 1e-8 * applied(np.abs(jacobian), dynamics.scale)
        lost = bool(calm.all()) and eigenvalues(jacobian[np.ix_(dynamics.infected, dynamics.infected)]).real.max() <= 0
    return "lost the infection" if lost else UNSETTLED
