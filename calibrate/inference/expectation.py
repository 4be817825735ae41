"""What the model expects of one observed series, for many parameter sets, and how likely the data are under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from calibrate.engine import compiled
from calibrate.inference import kalman, likelihoods
from calibrate.model import Array
from calibrate.study import Observation


@dataclass(frozen=True)
class Expectation:
    """`mean` is [parameter set, row]; the discrepancy's `sd` and `memory` are [parameter set, hidden state]."""

    observation: Observation
    mean: Array
    noise: Array
    sd: Array
    memory: Array

    @classmethod
    def of(cls, observation: Observation, results: Sequence[Array], solved: Array) -> "Expectation":
        """`results` are the values of `observation.expressions`."""
        mean, noise, *parts = results
        column = np.where(solved, 0.0, np.nan)[:, None]
        pairs = np.hstack([np.empty((len(solved), 0)), *(part + column for part in parts)])
        owners = observation.hidden_states[0]
        sd, memory = pairs[:, 2 * owners], pairs[:, 2 * owners + 1]
        mean = np.broadcast_to(mean + column, (len(solved), len(observation.values)))
        return cls(observation, mean, noise, np.where(sd >= 0, sd, np.nan), np.where(memory > 0, memory, np.nan))

    def given(self, values: Array) -> "Expectation":
        """As if `values` had been observed: one series, or one for each parameter set."""
        return replace(self, observation=replace(self.observation, values=values))

    def _filtered(
        self, rows: int, leave_one_out: bool = False, less: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Over the first `rows`: the surprises and their variances, then the mean and covariance of the last state.

        `less` is first taken from the errors.
        """
        observation, (count, parts) = self.observation, self.sd.shape
        observed, mean = (likelihoods.to_gaussian_scale(observation, each) for each in (observation.values, self.mean))
        noise = np.broadcast_to(np.where(self.noise >= 0, self.noise, np.nan), mean.shape)
        gaps = np.diff(observation.time[:rows], prepend=-np.inf)
        inputs = [
            (observed - mean - less)[:, :rows],
            noise[:, :rows],
            gaps,
            *observation.hidden_states,
            self.sd,
            self.memory,
        ]
        outputs = np.empty((2, count, rows)), np.zeros((count, parts)), np.zeros((count, parts, parts))
        run = compiled("calibrate.inference.kalman", "filter_errors", kalman.SIGNATURE)
        run(*(np.array(each, order="C") for each in inputs), leave_one_out, *outputs)
        return outputs

    @np.errstate(all="ignore")
    def terms(self, leave_one_out: bool = False) -> tuple[Array, Array]:
        """Residuals and normalisers. With a discrepancy each row is given the earlier rows, or else all the others."""
        if self.observation.discrepancy:
            error, variance = self._filtered(self.mean.shape[1], leave_one_out)[0]
            return likelihoods.gaussian_terms(self.observation, error, np.sqrt(variance))
        residuals, normalisers = likelihoods.terms(self.observation, self.mean, self.noise)
        return residuals, np.broadcast_to(normalisers, residuals.shape)

    @np.errstate(all="ignore")
    def log_likelihood(self, leave_one_out: bool = False) -> Array:
        residuals, normalisers = self.terms(leave_one_out)
        return -0.5 * residuals**2 - normalisers

    @np.errstate(all="ignore")
    def simulate(self, random: np.random.Generator, known: int = 0) -> Array:
        """New data for the rows after the first `known`. A discrepancy goes on from where those rows left it."""
        observation, mean = self.observation, self.mean[:, known:]
        if observation.discrepancy:
            path = self.discrepancy_path(random, known)
            mean = likelihoods.from_gaussian_scale(observation, likelihoods.to_gaussian_scale(observation, mean) + path)
        return likelihoods.simulate(observation, mean, np.broadcast_to(self.noise, self.mean.shape)[:, known:], random)

    def present_level(self) -> Array:
        """The discrepancy at the last row, without the part that belongs to its month alone."""
        observation = self.observation
        lasting = [not observation.discrepancy[owner].by_month for owner in observation.hidden_states[0]]
        return self._filtered(self.mean.shape[1])[1][:, lasting].sum(axis=1)

    def discrepancy_path(self, random: np.random.Generator, known: int) -> Array:
        state = np.zeros(self.sd.shape)
        if known:
            _, state, covariance = self._filtered(known)
            spreads, axes = np.linalg.eigh(np.nan_to_num(covariance))
            shocks = np.sqrt(np.maximum(spreads, 0)) * random.standard_normal(state.shape)
            state = state + (axes @ shocks[..., None])[..., 0]
        gaps, felt = np.diff(self.observation.time, prepend=-np.inf), self.observation.hidden_states[1]
        return self._wandering(state, gaps[known:], felt[known:], random)

    def _wandering(self, state: Array, gaps: Array, felt: Array, random: np.random.Generator) -> Array:
        path = []
        for gap, states in zip(gaps, felt, strict=True):
            fade = np.exp(-gap / self.memory)
            state = fade * state + self.sd * np.sqrt(1 - fade**2) * random.standard_normal(state.shape)
            path.append(state[:, states].sum(axis=1))
        return np.column_stack(path)

    @np.errstate(all="ignore")
    def discrepancy_given_data(self, times: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """One joint draw of the discrepancy, given all the data: at the rows, and at `times` within or beyond them.

        A free path is moved by the mean discrepancy behind its difference from the data (Durbin and Koopman 2002).
        """
        rows, every = self.mean.shape[1], np.append(self.observation.time, times)
        order = np.argsort(every, kind="stable")
        places = np.argsort(order)
        gaps, felt = (
            np.diff(every[order], prepend=-np.inf),
            replace(self.observation, time=every[order]).hidden_states[1],
        )
        noise = self.noise * random.standard_normal(self.mean.shape)
        path = self._wandering(np.zeros(self.sd.shape), gaps, felt, random)
        error, variance = self._filtered(rows, leave_one_out=True, less=path[:, places[:rows]] + noise)[0]
        weights = error / variance  # the inverse of the errors' covariance, times the errors
        # Each row pulls on the times after it, and then on those before it.
        for indices, steps in ((range(len(order)), gaps), (range(len(order))[::-1], np.append(gaps[1:], np.inf))):
            pull = np.zeros(self.sd.shape)
            for index in indices:
                pull *= np.exp(-steps[index] / self.memory)
                own = self.sd[:, felt[index]] ** 2 * weights[:, order[index], None] if order[index] < rows else 0.0
                path[:, index] += (pull[:, felt[index]] + own / 2).sum(axis=1)
                pull[:, felt[index]] += own
        return path[:, places[:rows]], path[:, places[rows:]]

    @np.errstate(all="ignore")
    def log_probability_of_counts(self) -> Array:
        """Under a continuous likelihood, of the values that round to each row's, given all the other rows."""
        observation = self.observation
        values = observation.values
        if observation.discrepancy:
            error, variance = self._filtered(len(values), leave_one_out=True)[0]
            sd = np.sqrt(variance)
            residuals = error / sd
        else:
            residuals, sd = self.terms()[0], self.noise
        low, middle, high = (likelihoods.to_gaussian_scale(observation, values + half) for half in (-0.5, 0.0, 0.5))
        # A count cannot be negative, so zero takes all that lies below it.
        low = np.where((values == 0) & (values.min() >= 0), -np.inf, np.nan_to_num(low, nan=-np.inf, neginf=-np.inf))
        below, above = (residuals + (end - middle) / sd for end in (low, high))
        # The lower tail keeps its digits.
        far, near = (log_ndtr(np.where(residuals > 0, -one, other)) for one, other in ((above, below), (below, above)))
        return near + np.log(-np.expm1(far - near))
