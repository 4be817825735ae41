"""What the model predicts of one observed series, for many parameter sets, and how likely the data are under it.

A discrepancy is integrated out by the Kalman filter, and drawn by the simulation smoother of Durbin and Koopman (2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from calibrate.arrays import Array
from calibrate.engine import compiled
from calibrate.inference.density import kalman
from calibrate.study import Observation
from calibrate.study.likelihoods import Gaussian, Terms


class Filtered(NamedTuple):
    """What the Kalman filter leaves, for each parameter set."""

    innovations: Array  # one-step prediction errors
    variances: Array  # of those
    state: Array  # the mean of the hidden states at the last row
    covariance: Array


@dataclass(frozen=True)
class Prediction:
    """`mean` is [parameter set, row]; the discrepancy's `sd` and `memory` are [parameter set, hidden state]."""

    observation: Observation
    mean: Array
    noise: Array
    sd: Array
    memory: Array

    @classmethod
    def of(cls, observation: Observation, results: Sequence[Array], solved: Array) -> "Prediction":
        """`results` are the values of `observation.expressions`."""
        mean, noise, *parts = results
        column = np.where(solved, 0.0, np.nan)[:, None]
        pairs = np.hstack([np.empty((len(solved), 0)), *(part + column for part in parts)])
        owners = observation.hidden_states[0]
        sd, memory = pairs[:, 2 * owners], pairs[:, 2 * owners + 1]
        mean = np.broadcast_to(mean + column, (len(solved), len(observation.values)))
        return cls(observation, mean, noise, np.where(sd >= 0, sd, np.nan), np.where(memory > 0, memory, np.nan))

    def given(self, values: Array) -> "Prediction":
        """As if `values` had been observed: one series, or one for each parameter set."""
        return replace(self, observation=replace(self.observation, values=values))

    @property
    def gaussian(self) -> Gaussian:
        """The likelihood, for work that only one with normal errors can ask for."""
        likelihood = self.observation.likelihood
        assert isinstance(likelihood, Gaussian)
        return likelihood

    def _filtered(self, rows: int, leave_one_out: bool = False, less: Array | float = 0.0) -> Filtered:
        """Over the first `rows`. `less` is first taken from the errors."""
        observation, (count, parts) = self.observation, self.sd.shape
        observed, mean = self.gaussian.link(observation.values), self.gaussian.link(self.mean)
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
        errors, state, covariance = (
            np.empty((2, count, rows)),
            np.zeros((count, parts)),
            np.zeros((count, parts, parts)),
        )
        run = compiled(kalman.filter_errors, kalman.SIGNATURE)
        run(*(np.array(each, order="C") for each in inputs), leave_one_out, errors, state, covariance)
        return Filtered(errors[0], errors[1], state, covariance)

    @np.errstate(all="ignore")
    def terms(self, leave_one_out: bool = False) -> Terms:
        """With a discrepancy, each row is given the earlier rows, or else all the others."""
        observation = self.observation
        if observation.discrepancy:
            filtered = self._filtered(self.mean.shape[1], leave_one_out)
            return self.gaussian.error_terms(observation.values, filtered.innovations, np.sqrt(filtered.variances))
        residuals, normalisers = observation.likelihood.terms(observation.values, self.mean, self.noise)
        return Terms(residuals, np.broadcast_to(normalisers, residuals.shape))

    @np.errstate(all="ignore")
    def log_likelihood(self, leave_one_out: bool = False) -> Array:
        return self.terms(leave_one_out).log_likelihood()

    @np.errstate(all="ignore")
    def information(self, step: float) -> Array:
        """Fisher's information. The parameter sets are a point, then a `step` above it on each axis, then below."""
        observation = self.observation
        if observation.discrepancy:
            return self.terms().information(step)
        noise = np.broadcast_to(self.noise, self.mean.shape)
        return observation.likelihood.information(observation.values, self.mean, noise, step)

    @np.errstate(all="ignore")
    def simulate(self, rng: np.random.Generator, known: int = 0) -> Array:
        """New data for the rows after the first `known`. A discrepancy goes on from where those rows left it."""
        mean, noise = self.mean[:, known:], np.broadcast_to(self.noise, self.mean.shape)[:, known:]
        if self.observation.discrepancy:
            mean = self.gaussian.inverse_link(self.gaussian.link(mean) + self.discrepancy_path(rng, known))
        return self.observation.likelihood.draw(mean, noise, rng)

    def present_level(self) -> Array:
        """The discrepancy at the last row, without the part that belongs to its month alone."""
        observation = self.observation
        lasting = [not observation.discrepancy[owner].by_month for owner in observation.hidden_states[0]]
        return self._filtered(self.mean.shape[1]).state[:, lasting].sum(axis=1)

    def discrepancy_path(self, rng: np.random.Generator, known: int) -> Array:
        state = np.zeros(self.sd.shape)
        if known:
            filtered = self._filtered(known)
            eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(filtered.covariance))
            shocks = np.sqrt(np.maximum(eigenvalues, 0)) * rng.standard_normal(state.shape)
            state = filtered.state + (eigenvectors @ shocks[..., None])[..., 0]
        gaps, observed_states = np.diff(self.observation.time, prepend=-np.inf), self.observation.hidden_states[1]
        return self._free_path(state, gaps[known:], observed_states[known:], rng)

    def _free_path(self, state: Array, gaps: Array, observed_states: Array, rng: np.random.Generator) -> Array:
        path = []
        for gap, states in zip(gaps, observed_states, strict=True):
            decay = np.exp(-gap / self.memory)
            state = decay * state + self.sd * np.sqrt(1 - decay**2) * rng.standard_normal(state.shape)
            path.append(state[:, states].sum(axis=1))
        return np.column_stack(path)

    @np.errstate(all="ignore")
    def discrepancy_given_data(self, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One joint draw of the discrepancy, given all the data: at the rows, and at `times` within or beyond them.

        A free path is moved by the mean discrepancy behind its difference from the data (Durbin and Koopman 2002).
        """
        rows, every = self.mean.shape[1], np.append(self.observation.time, times)
        order = np.argsort(every, kind="stable")
        places = np.argsort(order)
        gaps, observed_states = (
            np.diff(every[order], prepend=-np.inf),
            replace(self.observation, time=every[order]).hidden_states[1],
        )
        noise = self.noise * rng.standard_normal(self.mean.shape)
        path = self._free_path(np.zeros(self.sd.shape), gaps, observed_states, rng)
        filtered = self._filtered(rows, leave_one_out=True, less=path[:, places[:rows]] + noise)
        weights = filtered.innovations / filtered.variances  # the errors, times the inverse of their covariance
        # Each row pulls on the times after it, and then on those before it.
        for indices, steps in ((range(len(order)), gaps), (range(len(order))[::-1], np.append(gaps[1:], np.inf))):
            pull = np.zeros(self.sd.shape)
            for index in indices:
                pull *= np.exp(-steps[index] / self.memory)
                own = (
                    self.sd[:, observed_states[index]] ** 2 * weights[:, order[index], None]
                    if order[index] < rows
                    else 0.0
                )
                path[:, index] += (pull[:, observed_states[index]] + own / 2).sum(axis=1)
                pull[:, observed_states[index]] += own
        return path[:, places[:rows]], path[:, places[rows:]]

    @np.errstate(all="ignore")
    def log_probability_of_counts(self) -> Array:
        """Under a continuous likelihood, of the values that round to each row's, given all the other rows."""
        observation = self.observation
        values = observation.values
        if observation.discrepancy:
            filtered = self._filtered(len(values), leave_one_out=True)
            sd = np.sqrt(filtered.variances)
            residuals = filtered.innovations / sd
        else:
            residuals, sd = self.terms().residuals, self.noise
        low, middle, high = (self.gaussian.link(values + half) for half in (-0.5, 0.0, 0.5))
        # A count cannot be negative, so zero takes all that lies below it.
        low = np.where((values == 0) & (values.min() >= 0), -np.inf, np.nan_to_num(low, nan=-np.inf, neginf=-np.inf))
        below, above = (residuals + (end - middle) / sd for end in (low, high))
        # The lower tail keeps its digits.
        far, near = (log_ndtr(np.where(residuals > 0, -one, other)) for one, other in ((above, below), (below, above)))
        return near + np.log(-np.expm1(far - near))
