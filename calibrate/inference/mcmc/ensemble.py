"""Adaptive MCMC in independent ensembles of emcee (Foreman-Mackey and others 2013).

Warm-up fits the proposal, or the coordinates for moves by the gradient, and that is frozen before any draw is kept.
Sampling then goes on until the effective sample size and R-hat can be trusted, or a cap is met. As a cross-check, one
of emcee's own moves can take the place of ours. Nothing is then fitted.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import emcee
import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import Gradients, LogDensity
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.choice import ADAPTIVE, STOCK_MOVES, Choice
from calibrate.inference.mcmc.convergence import diagnose
from calibrate.inference.mcmc.hamiltonian import JUMP_SHARE, Dynamics, HamiltonianMove, JumpMove, leaps_of
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.moves import InOrder, Target
from calibrate.inference.mcmc.starting import first_state, from_head_start, walkers_for
from calibrate.inference.mcmc.state import ENSEMBLES, Chains, EnsembleStatistics, SamplerState, Segment
from calibrate.inference.mcmc.transport import Identity
from calibrate.runtime.progress import Progress, silent

LARGEST_R_HAT = 1.01
LEAST_ESS_PER_WALKER = 3  # below it, the draws say more about where walkers began than about the posterior
STORED_PER_EFFECTIVE_DRAW = 2.5
CHANCE_ERRORS = 3.0
STUCK_STEPS = 100  # without a move, which chance alone does not explain
STEPS_BETWEEN_REPORTS = 40
KEPT_IN_WARM_UP = 64
FEWEST_STEPS = 16
PROVEN_ROUND = 3  # steps, in which walkers that importance sampling chose come apart
FEWEST_REPORTS = 3  # in a round of sampling
WAY_LEFT = 0.75  # after each round of warm-up, as progress is shown
FIRST_GRADIENT_ROUND, GRADIENT_STEPS_BETWEEN_REPORTS = 6, 8
GRADIENT_EVALUATIONS = 4  # that a gradient counts as, towards the cap
SETTLING_ROUNDS = 4


def _rows(states: list[emcee.State]) -> Array:
    return np.vstack([np.column_stack([state.coords, state.log_prob]) for state in states])


def _mixed(paths: Array) -> bool:
    """Whether walkers, as [walker, step, coordinate], have largely forgotten where they began."""
    first, last = ((part - part.mean(axis=0)) / (part.std(axis=0) + 1e-300) for part in (paths[:, 0], paths[:, -1]))
    return bool((first * last).mean(axis=0).max() < 0.5)


def _alike(earlier: Array, later: Array, errors: float) -> bool:
    """Whether two rounds agree in the middle and both tails of every coordinate, as far as chance lets them.

    Walkers can mix well within the region that the proposal knows, while that region still moves from round to round.
    """
    for cut in np.quantile(later, [0.05, 0.5, 0.95], axis=(0, 1)):
        before, after = ((paths < cut).mean(axis=1) for paths in (earlier, later))
        error = np.sqrt((before.var(axis=0) + after.var(axis=0)) / len(later))
        if (np.abs(after.mean(axis=0) - before.mean(axis=0)) > errors * error + 0.003).any():
            return False
    return True


class EnsembleSampler:
    def __init__(
        self,
        density: LogDensity,
        modes: Mixture,
        rng: np.random.Generator,
        *,
        ess: int,
        most_evaluations: int,
        moves: str = ADAPTIVE,
        progress: Progress = silent,
        landmarks: Mixture | None = None,
        like: Chains | None = None,
        resumed: SamplerState | None = None,
        gradients: Gradients | None = None,
    ) -> None:
        """`modes` is a rough first picture of the density, which the walkers start well beyond.

        `landmarks` are places to keep within reach. `like` are chains of a density that is nearly this one: the
        walkers then start there, with moves already tuned. With `gradients`, Hamiltonian moves are made where they pay.
        """
        self.density, self.modes, self.moves, self.progress = density, modes, moves, progress
        self.size, self.gradients, self.ess, self.cap = modes.means.shape[1], gradients, ess, most_evaluations
        self.landmarks, self.choice = landmarks, Choice(moves, modes, gradients)
        self.at = resumed or first_state(density, self.choice, landmarks, like, rng, ess=ess, cap=most_evaluations)
        if not resumed:
            self._next_round(self._first_round)

    @property
    def walkers(self) -> int:
        return self.at.points.shape[1]

    @property
    def wanted(self) -> int:
        return max(self.ess, LEAST_ESS_PER_WALKER * ENSEMBLES * self.walkers)

    @property
    def first_steps(self) -> int:
        return math.ceil((2 if self._by_gradients else 5) * self.wanted / (ENSEMBLES * self.walkers))

    @property
    def _by_gradients(self) -> bool:
        return isinstance(self.at.proposal, Dynamics)

    @property
    def _proven(self) -> bool:
        """Whether this is the one round of warm-up after a head start."""
        return self.at.warming and from_head_start(self.at.proposal)

    @property
    def _step_cost(self) -> int:
        proposal = self.at.proposal
        each = GRADIENT_EVALUATIONS * leaps_of(proposal.step, proposal.length) if isinstance(proposal, Dynamics) else 1
        return each * ENSEMBLES * self.walkers

    @property
    def _first_round(self) -> int:
        return PROVEN_ROUND if self._proven else FIRST_GRADIENT_ROUND if self._by_gradients else 12 + self.size

    def _steps_within(self, share: float) -> int:
        """How many more can be made, within a share of the cap. The whole cap allows a few in any case."""
        left = int((share * self.cap - self.at.evaluations) // self._step_cost)
        return max(left, round(share * FEWEST_STEPS) - self.at.steps)

    def _log_prob(self, straight: Array) -> Array:
        bent, log_jacobian = self.at.proposal.transport.inverse(straight)
        levels = self.at.inverse_temperature * self.density(bent) + log_jacobian
        return np.where(np.isfinite(levels), levels, -np.inf)

    def _adaptive_steps(self, start: Array, steps: int) -> Iterator[list[emcee.State]]:
        """All ensembles as one batch."""
        at = self.at
        assert isinstance(at.proposal, Proposal)
        order = at.rng.choice(len(at.proposal.shares), steps, p=at.proposal.shares)
        moves = at.proposal.moves(Target(self._log_prob, np.random.RandomState(at.rng.integers(2**32))), ENSEMBLES)
        moves[0].turns = int((order == 0).sum())
        for state in self._emcee(InOrder(moves[i] for i in order), emcee.State(start, self._log_prob(start)), steps):
            yield [state]
        at.tallies += [[move.accepted, move.tried] for move in moves[:2]]

    def _gradient_steps(self, start: Array, steps: int) -> Iterator[list[emcee.State]]:
        at, dynamics = self.at, self.at.proposal
        assert isinstance(dynamics, Dynamics) and self.gradients
        target, geometry = Target(self._log_prob, np.random.RandomState(at.rng.integers(2**32))), dynamics.transport
        move = HamiltonianMove(target, partial(geometry.gradient, self.gradients), dynamics.step, dynamics.length)
        jump, move.adapting = JumpMove(target, geometry.forward(self.modes.means)[0]), at.warming
        order = InOrder(jump if each else move for each in at.rng.random(steps) < JUMP_SHARE * (len(jump.modes) > 1))
        for state in self._emcee(order, emcee.State(start, self._log_prob(start)), steps):
            yield [state]
        at.tallies[0] += move.accepted, move.tried
        at.proposal = replace(dynamics, step=move.step)

    def _stock_steps(self, start: Array, steps: int) -> Iterator[list[emcee.State]]:
        """A plain emcee sampler for each ensemble, since its moves would mix the walkers of all."""
        at, walks, before = self.at, [], start
        for points, levels in zip(np.split(start, ENSEMBLES), np.split(self._log_prob(start), ENSEMBLES), strict=True):
            seeded = np.random.RandomState(at.rng.integers(2**32)).get_state()
            walks.append(self._emcee(STOCK_MOVES[self.moves](), emcee.State(points, levels, None, seeded), steps))
        for states in zip(*walks, strict=True):
            after = np.vstack([state.coords for state in states])
            at.tallies[0] += (after != before).any(axis=1).sum(), len(after)
            before = after
            yield list(states)

    def _emcee(self, move: emcee.moves.Move, start: emcee.State, steps: int) -> Iterator[emcee.State]:
        sampler = emcee.EnsembleSampler(len(start.coords), self.size, self._log_prob, moves=move, vectorize=True)
        return sampler.sample(start, iterations=steps, store=False, skip_initial_state_check=True)

    def _walk(self) -> None:
        """Make the next few steps of the round."""
        at, transport, kept = self.at, self.at.proposal.transport, []
        walk, longest = self._stock_steps if self.moves in STOCK_MOVES else self._adaptive_steps, STEPS_BETWEEN_REPORTS
        if self._by_gradients:
            walk, longest = self._gradient_steps, GRADIENT_STEPS_BETWEEN_REPORTS
        longest = longest if at.warming else min(longest, math.ceil((at.segment.steps + at.left) / FEWEST_REPORTS))
        steps = math.ceil(at.left / math.ceil(at.left / longest))
        at.evaluations += steps * self._step_cost
        start = transport.forward(at.points.reshape(-1, self.size))[0]
        for step, states in enumerate(walk(start, steps), start=at.segment.steps + 1):
            if step % at.segment.thinning == 0:
                kept.append(_rows(states))
        stacked = np.concatenate([*kept, _rows(states)])
        stacked[:, :-1], log_jacobian = transport.inverse(stacked[:, :-1])
        stacked[:, -1] -= log_jacobian
        *kept, last = stacked.reshape(-1, ENSEMBLES, self.walkers, self.size + 1)
        at.points = last[..., :-1].copy()
        at.segment.kept += kept
        at.segment.steps, at.steps, at.left = at.segment.steps + steps, at.steps + steps, at.left - steps
        most_kept = math.ceil(2 * STORED_PER_EFFECTIVE_DRAW * self.wanted / (ENSEMBLES * self.walkers))
        at.segment.thin_to(KEPT_IN_WARM_UP if at.warming else most_kept)

    def _learn(self, draws: Array) -> int:
        """Refit the proposal, after moving walkers that are stranded far below the rest. Returns their number."""
        at, levels = self.at, draws[..., -1].mean(axis=2)
        low, high = np.quantile(levels[np.isfinite(levels)], [0.5, 0.9])
        stranded = ~(levels > low - 4 * (high - low) - 8)
        for ensemble, lost in enumerate(stranded):
            others = at.points[ensemble, ~lost] if (~lost).any() else at.points[~stranded]
            at.points[ensemble, lost] = at.rng.choice(others, lost.sum())
        at.restarted += int(stranded.sum())
        if isinstance(at.proposal, Dynamics):
            assert self.gradients
            at.proposal = at.proposal.refitted(self.gradients, draws[~stranded][..., :-1])
        elif self.moves not in STOCK_MOVES and not self._proven:
            tuned = at.proposal.tuned(*(at.tallies[:, 0] + 0.3) / (at.tallies[:, 1] + 1))
            at.proposal = tuned.refitted(draws[~stranded][..., :-1], len(self.modes.weights), at.rng)
        at.segment = Segment()
        return int(stranded.sum())

    def _next_round(self, steps: int, warmed: bool = False) -> None:
        at = self.at
        if at.warming and (warmed or steps > self._steps_within(0.5)):
            # A long warm-up means slow mixing somewhere, which a short run would be over too soon to show.
            at.warming, at.before, at.done = False, None, 0.0
            steps = max(self.first_steps, 0 if self._by_gradients else at.steps // 4)
        at.left, at.tallies = max(min(steps, self._steps_within(1)), 1), np.zeros((2, 2))

    def _end_warm_up_round(self) -> None:
        """Rounds grow in length, each with a proposal fitted to the one before, until two agree."""
        at = self.at
        draws, settled, steps = at.segment.array(), len(at.segment.kept) // 3, at.segment.steps
        stranded = self._learn(draws[:, :, settled:])
        paths = draws.reshape(-1, *draws.shape[2:])[..., :-1]
        # Among hundreds of quantities, chance alone puts some beyond the usual bound.
        errors = max(CHANCE_ERRORS, self._by_gradients * (0.6 + math.sqrt(2 * math.log(3 * self.size))))
        mixed, at.rounds = _mixed(paths), at.rounds + 1
        alike = at.before is not None and not stranded and mixed and _alike(at.before, paths[:, settled:], errors)
        at.before, at.inverse_temperatures = (
            paths[:, settled:] if at.inverse_temperature == 1 else None,
            at.inverse_temperatures[1:],
        )
        # The first rounds are spent on finding the posterior, and say little about how dear a draw will be.
        if mixed or at.rounds < SETTLING_ROUNDS or not self._changes_moves(paths[:, settled:], len(paths), steps):
            self._next_round(math.ceil(1.4 * steps), alike or self._proven)

    def _changes_moves(self, paths: Array, ess: float, steps: int) -> bool:
        """To the other kind, if these were dear in a round of so many steps, and those are untried or were cheaper."""
        at, gradients = self.at, self.gradients
        if not gradients:
            return False
        price = steps * self._step_cost / ess * (gradients.cost / GRADIENT_EVALUATIONS if self._by_gradients else 1)
        if not self.choice.changes(self._by_gradients, price, at.prices):
            return False
        if self._by_gradients:
            at.proposal = Proposal(Identity(), self.modes, self.landmarks).refitted(paths, 1, at.rng)
        else:
            at.proposal = Dynamics.at_mode(gradients, self.modes).refitted(gradients, paths)
        own, count = paths.reshape(ENSEMBLES, -1, self.size), walkers_for(at.proposal, self.size, self.ess)
        at.points = np.array([at.rng.choice(each, count, replace=len(each) < count) for each in own])
        at.prices, at.before, at.inverse_temperatures, at.segment = [*at.prices, price], None, [], Segment()
        at.warming = True
        self._next_round(self._first_round)
        return True

    def _end_sampling_round(self) -> Chains | None:
        """The chains if they are finished, in which case the state stays as it is."""
        at, draws, made = self.at, self.at.segment.array(), self.at.segment.steps
        bulk, tails, r_hat = diagnose(draws[..., :-1])
        ess = np.minimum(bulk, tails)
        converged = bool(ess.min() >= self.wanted and r_hat.max() <= LARGEST_R_HAT)
        if converged or self._steps_within(1) <= 0:
            return self._chains(draws, converged, ess, r_hat)
        at.done = done = float(np.nan_to_num(min(ess.min() / self.wanted, 0.01 / max(r_hat.max() - 1, 1e-9))))
        paths = draws.reshape(-1, *draws.shape[2:])[..., :-1]
        if done < 0.5 and self._steps_within(0.5) > 0 and self._changes_moves(paths, ess.min(), made):
            return None
        slow = at.steps < (4 if done < 0.5 else 1.5 if done < 0.9 else 1.2) * made
        if self.moves not in STOCK_MOVES and slow and made > 4 * self.first_steps and self._steps_within(0.5) > 0:
            # There is far to go, and these draws know more than the proposal does: count them as warm-up.
            self._learn(draws)
            at.done = 0.0
        self._next_round(math.ceil(made * np.clip(1.15 / max(done, 0.01) - 1, 0.2, 1.0)))
        return None

    def _chains(self, draws: Array, converged: bool, ess: Array, r_hat: Array) -> Chains:
        at, segment = self.at, self.at.segment
        later = draws[:, :, -max(len(segment.kept) // 2, math.ceil(STUCK_STEPS / segment.thinning)) :, :-1]
        stuck = int((np.ptp(later, axis=2).max(axis=2) < 1e-9).sum()) if segment.steps >= STUCK_STEPS else 0
        flat = draws.reshape(ENSEMBLES, -1, self.size + 1)
        return Chains(
            points=flat[..., :-1],
            log_density=flat[..., -1],
            converged=converged,
            wanted_ess=self.wanted,
            ess=ess,
            r_hat=r_hat,
            warm_up_steps=at.steps - segment.steps,
            steps=segment.steps,
            acceptance=float(at.tallies[:, 0].sum() / max(at.tallies[:, 1].sum(), 1)),
            proposal=at.proposal,
            statistics=EnsembleStatistics(ENSEMBLES, self.walkers, at.restarted, stuck, self._by_gradients),
        )

    @property
    def _warmth(self) -> float:
        """How many rounds it will take is not known, so each makes up a share of the way that is left."""
        at = self.at
        return 1 - WAY_LEFT ** (at.rounds + at.segment.steps / (at.segment.steps + at.left))

    @np.errstate(all="ignore")
    def run(self, paused: Callable[[SamplerState], None] = lambda state: None) -> Chains:
        """`paused` is called every few steps, with a state from which another sampler could go on."""
        at = self.at
        while True:
            if at.left:
                self._walk()
                paused(at)
                self.progress(*(("Warming up", self._warmth) if at.warming else ("Sampling", at.done)))
            elif at.warming:
                self._end_warm_up_round()
            elif chains := self._end_sampling_round():
                return chains
