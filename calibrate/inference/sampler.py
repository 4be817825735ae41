"""emcee in independent ensembles: warms up by itself, then samples until the draws can be trusted or a cap is met."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import emcee
import numpy as np

from calibrate.inference.arviz_adapter import diagnose
from calibrate.inference.mixture import Mixture
from calibrate.inference.proposal import Proposal
from calibrate.inference.transport import Identity
from calibrate.model import Array
from calibrate.progress import Progress, silent

ENSEMBLES = 4
LARGEST_R_HAT = 1.01
LEAST_ESS_PER_WALKER = 3  # below it, the draws say more about where walkers began than about the posterior
STORED_PER_EFFECTIVE_DRAW = 2.5
# Warm-up begins on the density raised to powers this far below 1, where the far ends of ridges are easy to reach.
FLATTENINGS, FLATTENED_SIZE = (0.6, 0.4), 4
CHANCE_ERRORS = 3.0
STUCK_STEPS = 100  # without a move, which chance alone does not explain
STEPS_BETWEEN_REPORTS = 40

LogDensity = Callable[[Array], Array]


@dataclass(frozen=True)
class Chains:
    """`points` is [ensemble, draw, coordinate], with each walker's draws together and in order."""

    points: Array
    log_density: Array
    converged: bool
    wanted_ess: int
    ess: Array
    r_hat: Array
    walkers: int
    warm_up_steps: int
    steps: int
    acceptance: float
    restarted_walkers: int
    stuck_walkers: int
    proposal: Proposal


@dataclass
class _Stretch:
    """Steps made under one proposal. Only every `thinning`-th is kept, as [ensemble, walker, coordinate + 1]."""

    thinning: int = 1
    steps: int = 0
    kept: list[Array] = field(default_factory=list)

    def array(self) -> Array:
        return np.stack(self.kept, axis=2)

    def thin_to(self, most: int) -> None:
        while len(self.kept) > most:
            self.kept, self.thinning = self.kept[1::2], 2 * self.thinning


def _mixed(paths: Array) -> bool:
    """Whether walkers, as [walker, step, coordinate], have largely forgotten where they began."""
    first, last = ((part - part.mean(axis=0)) / (part.std(axis=0) + 1e-300) for part in (paths[:, 0], paths[:, -1]))
    return bool((first * last).mean(axis=0).max() < 0.5)


def _alike(earlier: Array, later: Array) -> bool:
    """Whether two rounds agree in the middle and both tails of every coordinate, as far as chance lets them.

    Walkers can mix well within the region that the proposal knows, while that region still moves from round to round.
    """
    for cut in np.quantile(later, [0.05, 0.5, 0.95], axis=(0, 1)):
        before, after = ((paths < cut).mean(axis=1) for paths in (earlier, later))
        error = np.sqrt((before.var(axis=0) + after.var(axis=0)) / len(later))
        if (np.abs(after.mean(axis=0) - before.mean(axis=0)) > CHANCE_ERRORS * error + 0.003).any():
            return False
    return True


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("CALIBRATE_THREADS") or available or 1)


class Sampler:
    def __init__(
        self,
        log_density: LogDensity,
        modes: Mixture,
        seed: np.random.SeedSequence,
        *,
        ess: int,
        most_evaluations: int,
        progress: Progress = silent,
        landmarks: Mixture | None = None,
        like: Chains | None = None,
    ) -> None:
        """`modes` is a rough first picture of the density, which the walkers start well beyond.

        `landmarks` are places to keep within reach. `like` are chains of a density that is nearly this one: the
        walkers then start there, with moves already tuned.
        """
        self.log_density, self.modes, self.ess, self.progress = log_density, modes, ess, progress
        self.size = modes.means.shape[1]
        self.walkers = 32 * max(1 if ess < 1000 else 2, math.ceil(self.size / 15))
        self.most_steps = max(most_evaluations // (ENSEMBLES * self.walkers), 16)
        self.random = np.random.default_rng(seed)
        self.like = like
        self.proposal = like.proposal if like else Proposal(Identity(), landmarks or modes, landmarks)
        self.steps = self.restarted = 0
        self.acceptance, self.power = 0.0, 1.0
        self.points = self._dispersed(ENSEMBLES * self.walkers).reshape(ENSEMBLES, self.walkers, self.size)

    def _dispersed(self, count: int) -> Array:
        points, lost = np.empty((count, self.size)), np.ones(count, dtype=bool)
        rough = self.proposal.landmarks or self.modes
        if self.like:
            points = self.random.choice(self.like.points.reshape(-1, self.size), count, replace=False)
            lost = ~np.isfinite(self.log_density(points))
        for attempt in range(60):
            if not lost.any():
                break
            parts = self.random.integers(len(rough.weights), size=lost.sum())
            points[lost] = rough.means[parts] + 1.5 * 0.7**attempt * rough.shocks(parts, self.random)
            lost[lost] = ~np.isfinite(self.log_density(points[lost]))
        return points

    def _advance_ensemble(self, points: Array, seed: int, keeping: Array) -> tuple[Array, Array, Array]:
        """One ensemble's last points, its kept points with their log densities, and its moves' tallies."""
        transport, moves = self.proposal.transport, self.proposal.moves()

        def log_prob(straight: Array) -> Array:
            with np.errstate(all="ignore"):
                bent, log_stretch = transport.bend(straight)
                return np.nan_to_num(
                    self.power * self.log_density(bent) + log_stretch, nan=-np.inf, posinf=-np.inf, neginf=-np.inf
                )

        sampler = emcee.EnsembleSampler(self.walkers, self.size, log_prob, moves=moves, vectorize=True)
        state = emcee.State(transport.straighten(points)[0], random_state=np.random.RandomState(seed).get_state())
        kept = []
        steps = sampler.sample(state, iterations=len(keeping), store=False, skip_initial_state_check=True)
        with np.errstate(invalid="ignore"):
            for keep, state in zip(keeping, steps, strict=False):
                if keep:
                    kept.append(np.column_stack([state.coords, state.log_prob]))
        stacked = np.concatenate([*kept, np.column_stack([state.coords, state.log_prob])])
        stacked[:, :-1], log_stretch = transport.bend(stacked[:, :-1])
        stacked[:, -1] -= log_stretch
        stacked = stacked.reshape(-1, self.walkers, self.size + 1)
        return stacked[-1, :, :-1], stacked[:-1], np.array([[move.accepted, move.tried] for move, _ in moves[:2]])

    def _advance(self, stretch: _Stretch, steps: int, most_kept: int, report: Callable[[], None]) -> Array:
        """Returns the acceptance of the fresh and the partial moves."""
        tallies = np.zeros((2, 2))
        with ThreadPoolExecutor(min(cores(), ENSEMBLES)) as pool:
            for batch in np.array_split(np.arange(steps), math.ceil(steps / STEPS_BETWEEN_REPORTS)):
                keeping = (stretch.steps + 1 + np.arange(len(batch))) % stretch.thinning == 0
                seeds = self.random.integers(2**32, size=ENSEMBLES)
                ends = pool.map(self._advance_ensemble, self.points, seeds, [keeping] * ENSEMBLES)
                self.points, kept, counts = (np.stack(part) for part in zip(*ends, strict=True))
                stretch.kept += list(kept.swapaxes(0, 1))
                stretch.steps += len(batch)
                stretch.thin_to(most_kept)
                self.steps += len(batch)
                tallies += counts.sum(axis=0)
                report()
        self.acceptance = float(tallies[:, 0].sum() / max(tallies[:, 1].sum(), 1))
        return (tallies[:, 0] + 0.3) / (tallies[:, 1] + 1)

    def _learn(self, draws: Array, acceptances: Array) -> int:
        """Refit the proposal, after moving walkers that are stranded far below the rest. Returns their number."""
        levels = draws[..., -1].mean(axis=2)
        low, high = np.quantile(levels[np.isfinite(levels)], [0.5, 0.9])
        stranded = ~(levels > low - 4 * (high - low) - 8)
        for ensemble, lost in enumerate(stranded):
            others = self.points[ensemble, ~lost] if (~lost).any() else self.points[~stranded]
            self.points[ensemble, lost] = self.random.choice(others, lost.sum())
        self.restarted += int(stranded.sum())
        self.proposal = self.proposal.tuned(*acceptances).refitted(
            draws[~stranded][..., :-1], len(self.modes.weights), self.random
        )
        return int(stranded.sum())

    def _warm_up(self) -> None:
        """Rounds of growing length, each with a proposal fitted to the one before, until two agree."""
        steps, before = (
            12 + self.size,
            self.like.points.reshape(ENSEMBLES * self.walkers, -1, self.size) if self.like else None,
        )
        # Flattening a funnel sends walkers up it, and the further the more dimensions it has.
        powers = [] if self.like else [1 - share * min(1, FLATTENED_SIZE / self.size) for share in FLATTENINGS]
        while self.steps + steps <= self.most_steps // 2:
            stretch, self.power = _Stretch(), powers.pop(0) if powers else 1.0
            acceptances = self._advance(stretch, steps, 64, lambda: self.progress("Warming up", None))
            draws, settled = stretch.array(), len(stretch.kept) // 3
            stranded = self._learn(draws[:, :, settled:], acceptances)
            paths = draws.reshape(-1, *draws.shape[2:])[..., :-1]
            if before is not None and not stranded and _mixed(paths) and _alike(before, paths[:, settled:]):
                return
            steps, before = math.ceil(1.4 * steps), paths[:, settled:] if self.power == 1 else None

    def run(self) -> Chains:
        with np.errstate(invalid="ignore"):
            self._warm_up()
        self.power = 1.0
        count = ENSEMBLES * self.walkers
        wanted = max(self.ess, LEAST_ESS_PER_WALKER * count)
        most_kept = math.ceil(2 * STORED_PER_EFFECTIVE_DRAW * wanted / count)
        stretch, done = _Stretch(), 0.0
        first_steps = math.ceil(5 * wanted / count)
        # A long warm-up means slow mixing somewhere, which a short run would be over too soon to show.
        steps = max(first_steps, self.steps // 4)
        while True:
            steps = max(min(steps, self.most_steps - self.steps), 1)
            acceptances = self._advance(stretch, steps, most_kept, lambda: self.progress("Sampling", done))  # noqa: B023
            draws = stretch.array()
            ess, tail_ess, r_hat = diagnose(draws[..., :-1])
            done = float(
                np.nan_to_num(min(np.minimum(ess, tail_ess).min() / wanted, (0.01 / max(r_hat.max() - 1, 1e-9))))
            )
            converged = bool(np.minimum(ess, tail_ess).min() >= wanted and r_hat.max() <= LARGEST_R_HAT)
            if converged or self.steps >= self.most_steps:
                break
            steps = math.ceil(stretch.steps * np.clip(1.15 / max(done, 0.01) - 1, 0.2, 1.0))
            slow = self.steps < (4 if done < 0.5 else 1.5 if done < 0.9 else 1.2) * stretch.steps
            if slow and stretch.steps > 4 * first_steps and self.steps < self.most_steps // 2:
                # There is far to go, and these draws know more than the proposal does: count them as warm-up.
                self._learn(draws, acceptances)
                stretch, done = _Stretch(), 0.0
        later = draws[:, :, -max(len(stretch.kept) // 2, math.ceil(STUCK_STEPS / stretch.thinning)) :, :-1]
        flat = draws.reshape(ENSEMBLES, -1, self.size + 1)
        return Chains(
            points=flat[..., :-1],
            log_density=flat[..., -1],
            converged=converged,
            wanted_ess=wanted,
            ess=np.minimum(ess, tail_ess),
            r_hat=r_hat,
            walkers=self.walkers,
            warm_up_steps=self.steps - stretch.steps,
            steps=stretch.steps,
            acceptance=self.acceptance,
            proposal=self.proposal,
            restarted_walkers=self.restarted,
            stuck_walkers=int((np.ptp(later, axis=2).max(axis=2) < 1e-9).sum()) if stretch.steps >= STUCK_STEPS else 0,
        )
