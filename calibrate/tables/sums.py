"""Adding up a column over places, ages or short periods, and how complete each sum is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.cells.headings import quantity_named
from calibrate.tables.findings import Finding, listed
from calibrate.tables.gathering import Gathering
from calibrate.tables.options import EVERY_ROW, USUAL_LEAST_COMPLETE, Options, spelled

# Whether each quantity is added, and not averaged, over places and over time. None is neither.
ADDED: dict[str, tuple[bool | None, bool | None]] = {
    "count": (True, True),
    "population": (True, False),
    "rain": (False, True),
    "temperature": (False, False),
    "humidity": (False, False),
    "rate": (None, True),
    "share": (None, None),
}
ROUNDING = 1e-9


class Parts(NamedTuple):
    """What is added up in each period: clinics, say, or ages."""

    members: np.ndarray  # of each entry
    name: Callable[[int], str]
    periods: np.ndarray  # the number of each entry's own period


class Sums(NamedTuple):
    values: np.ndarray
    complete: np.ndarray
    findings: list[Finding]


def add_up(name: str, values: np.ndarray, parts: Parts, gathering: Gathering, options: Options) -> Sums:
    """A sum's completeness is the share of it that is there, if each missing part is of its usual size."""
    quantity, members, findings = quantity_named(name), parts.members, []
    over_places, over_time = ADDED[quantity]
    if (over_places is None and options.sum_over) or (over_time is None and options.sum_per):
        raise InputError(
            f"'{name}' is headed as a {quantity}, which cannot be added up. Choose the column of counts behind it, "
            "or if it holds counts, rename it.",
            Code.CONFLICTING_KEYS,
            about=Location(column=name),
        )
    seen = np.isfinite(values)
    if (whole := member_of_totals(values, parts)) is not None:
        findings.append(Finding(Code.SKIPPED, f"{parts.name(whole)} was left out of '{name}' as the sum of the rest."))
        seen &= members != whole
    if quantity == "population" and is_repeated(values, parts):
        findings.append(Finding(Code.ASSUMED, f"'{name}' is the same in every part of a sum, so it was taken once."))
        over_places = False
    shares, count = gathering.shares * seen, members.max() + 1
    if options.sum_over == EVERY_ROW:
        shares = shares / np.bincount(parts.periods)[parts.periods]
    exposure = np.bincount(members, shares, count)
    usual = np.bincount(members, np.where(seen, np.abs(values), 0), count) / np.maximum(exposure, ROUNDING)
    sizes = np.where(exposure > 0, usual + ROUNDING if over_places else 1.0, 0.0)
    weights = sizes[members] / max(sizes.sum(), ROUNDING)
    complete = gathering.summed(weights * shares)
    if "absent" in options.zeros:
        complete = gathering.reach - gathering.summed(weights * gathering.shares * np.isnan(values))
    complete = complete.round(9)
    totals = gathering.summed(np.where(seen, values, 0) * (1 if over_time else gathering.shares))
    if not over_places:
        totals /= max(np.count_nonzero(exposure), 1)
    if not over_time or quantity == "rain":
        if (options.sum_per and not over_time) or (options.sum_over and quantity != "population"):
            findings.append(Finding(Code.ASSUMED, f"By its heading, '{name}' was averaged where it cannot be added."))
        return Sums(np.round(totals / np.where(complete > ROUNDING, complete, np.nan), 5), complete, findings)
    least = float(options.least_complete or USUAL_LEAST_COMPLETE)
    kept = complete >= max(least - ROUNDING, ROUNDING)
    findings += incomplete_sums(name, complete, kept, least, gathering)
    return Sums(np.where(kept, totals, np.nan), complete, findings)


def member_of_totals(values: np.ndarray, parts: Parts) -> int | None:
    """A district among its own clinics, say."""
    if parts.members.max() < 2:
        return None
    halves = np.isclose(2 * values, np.bincount(parts.periods, np.nan_to_num(values))[parts.periods])
    # A part can equal one other by chance.
    telling = (values > 0) & (np.bincount(parts.periods, values > 0)[parts.periods] > 2)
    hits, tries = (np.bincount(parts.members, each) for each in (halves & telling, telling))
    best = int(hits.argmax())
    enough = hits[best] >= 3 or (hits[best] > 0 and np.nanmin(values[parts.members == best]) > 100)
    return best if enough and hits[best] >= 0.8 * tries[best] else None


def is_repeated(values: np.ndarray, parts: Parts) -> bool:
    seen = np.isfinite(values)
    pairs = set(zip(parts.periods[seen], values[seen], strict=True))
    return len(pairs) == len(set(parts.periods[seen])) < seen.sum()


def incomplete_sums(
    name: str, complete: np.ndarray, kept: np.ndarray, least: float, gathering: Gathering
) -> list[Finding]:
    def periods(chosen: np.ndarray) -> str:
        return listed(
            np.flatnonzero(chosen), lambda at: f"{gathering.name(at)} ({np.floor(100 * complete[at] + 1e-6):.0f}%)"
        )

    findings = []
    if (short := kept & (complete < 1 - 1e-6)).any():
        message = f"The sums of '{name}' are incomplete, and so too low, in {periods(short)}."
        findings.append(Finding(Code.INCOMPLETE_SUM, message))
    if (blank := ~kept & (complete > ROUNDING)).any():
        message = (
            f"The sums of '{name}' are so incomplete that they were left unobserved in {periods(blank)}. "
            f"To keep them, give a lower share than {spelled('least_complete', f'{least:g}')}."
        )
        findings.append(Finding(Code.GAP, message))
    return findings
