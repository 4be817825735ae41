"""A quick test that a steady state is stable, by Routh and Hurwitz's criterion. Eigenvalues cost ten times as much.

The characteristic polynomial comes from the Hessenberg form, by La Budde's recurrence (Rehman and Ipsen 2011).
"""

import numpy as np
from numba import njit

from calibrate.arrays import Array

SIGNATURE = "void(f8[:, :, ::1], f8, b1[::1])"
LARGEST_TESTED = 16  # states. Beyond it, the polynomial loses too many digits
LEAST_LEFT = 1e-6  # of an entry of Routh's table after a subtraction, for its sign to be trusted


@njit(inline="always")
def clearly_stable(jacobians: Array, margin: float, stable: Array) -> None:
    """Mark the matrices whose eigenvalues surely have real parts below `margin` times the fastest rate."""
    size = jacobians.shape[1]
    matrix, polynomials = np.empty((size, size)), np.zeros((size + 1, size + 3))
    for each in range(len(jacobians)):
        fastest = 1e-300
        for i in range(size):
            fastest = max(fastest, abs(jacobians[each, i, i]))
        for i in range(size):
            for j in range(size):
                matrix[i, j] = jacobians[each, i, j] / fastest - margin * (i == j)
        for k in range(1, size - 1):
            pivot = k
            for i in range(k + 1, size):
                pivot = i if abs(matrix[i, k - 1]) > abs(matrix[pivot, k - 1]) else pivot
            for j in range(size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
            for i in range(size):
                matrix[i, k], matrix[i, pivot] = matrix[i, pivot], matrix[i, k]
            for i in range(k + 1, size if matrix[k, k - 1] != 0 else 0):
                multiple = matrix[i, k - 1] / matrix[k, k - 1]
                for j in range(size):
                    matrix[i, j] -= multiple * matrix[k, j]
                for j in range(size):
                    matrix[j, k] += multiple * matrix[j, i]
        # Row k is the polynomial of the first k rows and columns, from its highest power down.
        polynomials[0, 0] = 1.0
        for k in range(size):
            for j in range(size + 3):
                polynomials[k + 1, j] = polynomials[k, j]
            below = 1.0
            for i in range(k, -1, -1):
                for j in range(i + 1):
                    polynomials[k + 1, j + k + 1 - i] -= below * matrix[i, k] * polynomials[i, j]
                below *= matrix[i, i - 1]
        table, stable[each] = polynomials[size], True
        for k in range(1, size + 1):
            stable[each] &= table[k] > 0
            before, ratio = abs(table[k + 1]), table[k - 1] / table[k]
            for j in range(k + 1, size, 2):
                table[j] -= ratio * table[j + 1]
            stable[each] &= abs(table[k + 1]) >= LEAST_LEFT * before
