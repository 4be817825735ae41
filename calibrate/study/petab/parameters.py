"""A row of PEtab's parameter table as a line of [fit]."""

import math

import petab.v1 as petab

from calibrate.codes import Code
from calibrate.errors import InputError, at
from calibrate.study.petab.files import Row
from calibrate.study.priors import fitted_parameter
from calibrate.study.schema import FitEntry

LOG_BASES = {petab.LOG: 1.0, petab.LOG10: math.log(10)}
FAMILIES = {
    petab.UNIFORM: "uniform",
    petab.NORMAL: "normal",
    petab.LAPLACE: "laplace",
    petab.LOG_NORMAL: "lognormal",
    petab.LOG_LAPLACE: "loglaplace",
}
ON_ITS_SCALE = {
    petab.PARAMETER_SCALE_UNIFORM: "uniform",
    petab.PARAMETER_SCALE_NORMAL: "normal",
    petab.PARAMETER_SCALE_LAPLACE: "laplace",
}
INSIDE = 1e-9  # of a bound, by which a start must keep away from it


def is_fitted(row: Row) -> bool:
    return bool(row.number(petab.ESTIMATE)) and row.number(petab.LOWER_BOUND) != row.number(petab.UPPER_BOUND)


def fixed_value(row: Row) -> float:
    column = petab.LOWER_BOUND if row.number(petab.ESTIMATE) else petab.NOMINAL_VALUE
    if not math.isfinite(value := row.number(column)):
        raise InputError("must be a finite number. Correct it.", Code.BAD_NUMBER, row.at(column))
    return value


def _prior(row: Row, lower: float, upper: float) -> str | None:
    """Unless the row says otherwise, it is uniform between the bounds on the parameter's own scale."""
    base = LOG_BASES.get(row.cells[petab.PARAMETER_SCALE])
    kind = row.cells.get(petab.OBJECTIVE_PRIOR_TYPE, petab.PARAMETER_SCALE_UNIFORM)
    if petab.OBJECTIVE_PRIOR_PARAMETERS not in row.cells and kind == petab.PARAMETER_SCALE_UNIFORM:
        if base and not (lower > 0 and upper < math.inf):
            problem = "a log scale with a bound at zero or infinity is not supported. Give finite bounds above zero."
            raise InputError(problem, Code.UNSUPPORTED)
        return f"{'log' * bool(base)}uniform({lower!r}, {upper!r})" if math.isfinite(upper - lower) else None
    if kind not in FAMILIES | ON_ITS_SCALE:
        raise InputError(f"the prior '{kind}' is not supported. Choose another.", Code.UNSUPPORTED)
    try:
        first, second = map(float, str(row.cells.get(petab.OBJECTIVE_PRIOR_PARAMETERS)).split(";"))
        if kind in FAMILIES or not base:
            return f"{(FAMILIES | ON_ITS_SCALE)[kind]}({first!r}, {second!r})"
        arguments = [
            math.exp(base * each) if kind == petab.PARAMETER_SCALE_UNIFORM else base * each for each in (first, second)
        ]
    except (ValueError, OverflowError):
        raise InputError(
            f"{petab.OBJECTIVE_PRIOR_PARAMETERS} must be two numbers, as in 0;1.", Code.BAD_PRIOR
        ) from None
    return f"log{ON_ITS_SCALE[kind]}({arguments[0]!r}, {arguments[1]!r})"


def fit_entry(row: Row, nominal: bool) -> FitEntry:
    """It always has a start. Without `nominal`, that is the middle of the prior."""
    lower, upper = row.number(petab.LOWER_BOUND), row.number(petab.UPPER_BOUND)
    value = row.number(petab.NOMINAL_VALUE) if nominal and petab.NOMINAL_VALUE in row.cells else math.nan
    with at(row.place):
        bounds = {key: each for key, each in (("lower", lower), ("upper", upper)) if math.isfinite(each)}
        entry = FitEntry.model_validate({"prior": _prior(row, lower, upper), **bounds})
        fitted = fitted_parameter("", entry, None)
    start = fitted.start
    if math.isfinite(value):
        low, high = (
            bound + sign * INSIDE * (abs(bound) or abs(start)) if math.isfinite(bound) else bound
            for bound, sign in ((fitted.lower, 1), (fitted.upper, -1))
        )
        start = min(max(value, low), high)
    return entry.model_copy(update={"start": start})
