"""A steady state or cycle with its local stability, by eigenvalues and by the Routh-Hurwitz criterion."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd

from calibrate.analysis.system.algebra import eigenvalues
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.arrays import Array

NEUTRAL = 1e-11  # of the largest eigenvalue
LARGEST_ROUTH_TABLE = 20


@dataclass(frozen=True)
class Equilibrium:
    """A steady state, or a seasonal cycle, with its local stability.

    Attributes
    ----------
    state : pandas.Series
        The size of each compartment. For a cycle, it is the mean over one period.
    stable : bool or None
        None where the eigenvalues do not decide.
    eigenvalues : numpy.ndarray
        Those of the Jacobian, without the zero that each conserved total adds. For a cycle, the Floquet exponents.
    routh_hurwitz : pandas.DataFrame or None
        The Routh array, for a steady state with up to 20 eigenvalues.
    cycle : pandas.DataFrame or None
        The course of a cycle, with a row for each time.
    """

    state: pd.Series
    eigenvalues: Array
    stable: bool | None
    cycle: pd.DataFrame | None = None

    @property
    def verdict(self) -> str:
        return {True: "stable", False: "unstable", None: "undecided"}[self.stable]

    @property
    def routh_hurwitz(self) -> pd.DataFrame | None:
        """The Routh array. Each change of sign down its first column is an eigenvalue with a positive real part."""
        if self.cycle is not None or not 0 < len(self.eigenvalues) <= LARGEST_ROUTH_TABLE:
            return None
        return routh_array(np.poly(self.eigenvalues).real) if np.isfinite(self.eigenvalues).all() else None


def spectrum(dynamics: Dynamics, jacobian: Array) -> Array:
    """The eigenvalues within the conserved totals, by falling real part, with rounding error about zero removed."""
    roots = eigenvalues(dynamics.free.T @ jacobian @ dynamics.free).astype(complex)
    noise = NEUTRAL * np.abs(roots).max(axis=-1, keepdims=True, initial=0.0)
    real, imaginary = (np.where(np.abs(part) <= noise, 0.0, part) for part in (roots.real, roots.imag))
    return np.sort(real + 1j * imaginary)[..., ::-1]


def stability_of(roots: Array) -> bool | None:
    if (roots.real > 0).any():
        return False
    return True if (roots.real < 0).all() else None


def equilibrium(dynamics: Dynamics, state: Array) -> Equilibrium:
    roots = spectrum(dynamics, dynamics.jacobian(state))
    return Equilibrium(pd.Series(state, index=dynamics.names), roots, stability_of(roots))


def routh_array(coefficients: Array) -> pd.DataFrame:
    """In exact arithmetic, since the rows are differences of near-equal products. It ends at a zero in column 1."""
    degree = len(coefficients) - 1
    width = degree // 2 + 1
    exact = [*map(Fraction, coefficients), Fraction(0)]
    rows = [exact[0::2][:width], exact[1::2][:width]]
    while len(rows) <= degree and rows[-1][0]:
        above, last = rows[-2:]
        rows.append([*(a - above[0] * b / last[0] for a, b in zip(above[1:], last[1:], strict=True)), Fraction(0)])
    powers = pd.Index([f"s^{degree - row}" for row in range(len(rows))], name="row")
    return pd.DataFrame(np.array(rows, dtype=float), index=powers, columns=range(1, width + 1))
