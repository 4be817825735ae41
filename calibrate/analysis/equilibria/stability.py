"""A steady state or cycle with its local stability, by eigenvalues and by the Routh-Hurwitz criterion."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from calibrate.analysis.system.algebra import as_dense, eigenvalues
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.arrays import Array, Values
from calibrate.model import Vectorised
from calibrate.sparse import SparseMatrices

NEUTRAL = 1e-11  # of the largest eigenvalue
LARGEST_ROUTH_TABLE = 20
LARGEST_SPECTRUM = 500  # states
LEADING_ROOTS = 6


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
        A model of over 500 states has only the six that are nearest to zero.
    outcomes : dict of float
        The value of each of the model's outcomes. For a cycle, it is the mean over one period.
    routh_hurwitz : pandas.DataFrame or None
        The Routh array, for a steady state with up to 20 eigenvalues.
    cycle : pandas.DataFrame or None
        The course of a cycle, with a row for each time.
    """

    state: pd.Series
    eigenvalues: Array
    stable: bool | None
    cycle: pd.DataFrame | None = None
    outcomes: dict[str, float] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        return {True: "stable", False: "unstable", None: "undecided"}[self.stable]

    @property
    def routh_hurwitz(self) -> pd.DataFrame | None:
        """The Routh array. Each change of sign down its first column is an eigenvalue with a positive real part."""
        if (
            self.cycle is not None
            or not 0 < len(self.eigenvalues) <= LARGEST_ROUTH_TABLE
            or len(self.state) > LARGEST_SPECTRUM
        ):
            return None
        return routh_array(np.poly(self.eigenvalues).real) if np.isfinite(self.eigenvalues).all() else None


def spectrum(dynamics: Dynamics, states: Array, values: Values | None = None) -> Array:
    """The eigenvalues within the conserved totals, by falling real part, with rounding error about zero removed.

    A very large model gets only the few that are nearest to zero, and one state at a time.
    """
    if len(dynamics.names) > LARGEST_SPECTRUM:
        roots = _nearest_zero(dynamics.pinned_jacobian(states, values or {}))
    else:
        jacobian = as_dense(dynamics.jacobian(states, values))
        roots = eigenvalues(dynamics.free.T @ jacobian @ dynamics.free).astype(complex)
    noise = NEUTRAL * np.abs(roots).max(axis=-1, keepdims=True, initial=0.0)
    real, imaginary = (np.where(np.abs(part) <= noise, 0.0, part) for part in (roots.real, roots.imag))
    return np.sort(real + 1j * imaginary)[..., ::-1]


def _nearest_zero(jacobian: SparseMatrices) -> Array:
    """By ARPACK. NaN if it finds none."""
    shift, start = 1e-7 * np.abs(jacobian.diagonal()).max(), np.random.default_rng(0).random(jacobian.size)
    try:
        roots = eigs(
            jacobian.joined(), LEADING_ROOTS, sigma=shift, v0=start, tol=1e-6, maxiter=200, return_eigenvectors=False
        )
    except ArpackNoConvergence as unfinished:
        roots = unfinished.eigenvalues
    except RuntimeError:
        roots = []
    # Beside so few, a zero cannot be told by its size.
    roots = np.where(np.abs(roots) < 1e-4 * shift, 0.0, roots)
    return np.array(roots if len(roots) else [np.nan], dtype=complex)


def stability_of(roots: Array) -> bool | None:
    if (roots.real > 0).any():
        return False
    return True if (roots.real < 0).all() else None


def equilibrium(dynamics: Dynamics, state: Array) -> Equilibrium:
    roots = spectrum(dynamics, state)
    return Equilibrium(pd.Series(state, index=dynamics.names), roots, stability_of(roots))


def with_outcomes(dynamics: Dynamics, found: Equilibrium) -> Equilibrium:
    """An outcome that uses a running total has no value here."""
    course = found.state.to_frame(dynamics.values["t"]).T if found.cycle is None else found.cycle.iloc[:-1]
    states = dict.fromkeys(dynamics.model.compartments, np.nan) | dict(zip(course, course.to_numpy().T, strict=True))
    table = Vectorised(list(dynamics.model.outcomes.values()))(
        {**dynamics.values, **states, "t": course.index.to_numpy()}
    )
    return replace(found, outcomes=dict(zip(dynamics.model.outcomes, table.mean(axis=0).tolist(), strict=True)))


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
