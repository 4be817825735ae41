"""Effective sample size and R-hat (Vehtari and others 2021), for the sampler's stopping rule.

They equal arviz's, which summarises the finished draws. Importing it takes longer than sampling a small model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from calibrate.arrays import Array


class Diagnostics(NamedTuple):
    """Of each quantity."""

    ess_bulk: Array
    ess_tail: Array
    r_hat: Array


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _rank_normalised(chains: Array) -> Array:
    _, places, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[places].reshape(chains.shape)


def _r_hat(chains: Array) -> float:
    ratio = chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean()
    return np.sqrt(ratio + 1 - 1 / chains.shape[1])


def _effective_size(chains: Array) -> float:
    if chains.min() == chains.max():
        return float(chains.size)
    length, means = chains.shape[1], chains.mean(axis=1)
    padded = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(chains - means[:, None], padded)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=0), padded)[:length] / length
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    # Geyer's rule: sums of neighbours count while they are positive, and may only fall.
    pairs = correlations[: 2 * ((length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlations[2 * end] if pairs[end] >= 0 else max(correlations[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return chains.size / max(time, 1 / math.log10(chains.size))


@np.errstate(all="ignore")
def diagnose(draws: Array) -> Diagnostics:
    """Of draws that are [ensemble, walker, step, quantity].

    An ensemble is a chain, with its walkers end to end so that their autocorrelation shows. Splitting such a chain
    cannot see all walkers drifting together, so R-hat is also taken with the early steps apart from the late.
    """
    found = []
    for each in np.ascontiguousarray(np.moveaxis(draws, -1, 0)):
        chains = _split(each.reshape(len(each), -1))
        low, middle, high = np.quantile(chains, [0.05, 0.5, 0.95])
        scores, by_step = _rank_normalised(chains), _split(each.swapaxes(1, 2).reshape(len(each), -1))
        tails = min(_effective_size((chains <= cut).astype(float)) for cut in (low, high))
        r_hat = np.max([_r_hat(part) for part in (scores, _rank_normalised(np.abs(chains - middle)), by_step)])
        found.append((_effective_size(scores), tails, r_hat))
    return Diagnostics(*np.array(found).T)
