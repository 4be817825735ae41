"""What a programme knows of its place, besides the series, and what a first malaria study makes of it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.codes import Code
from calibrate.drafting.series_traits import SeriesTraits
from calibrate.errors import InputError

RUN_IN_DAYS = 365  # for a season to settle in, which costs a fraction of finding the exact cycle
USUAL_TREATED = 0.4
# The model's own equilibria with 40% treated: the share positive by slide at 6 to 59 months, and the EIR.
PREVALENCES, EIRS = (0.007, 0.031, 0.173, 0.389, 0.604, 0.697), (0.1, 0.5, 5, 25, 100, 200)
SHARES = {"prevalence": "--prevalence", "net_use": "--net-use", "treated": "--treated", "resistance": "--resistance"}


@dataclass(frozen=True)
class Setting:
    people: float | None
    column: str | None  # that has the people
    prevalence: float | None
    survey_date: str | None
    net_use: float | None
    treated: float | None
    resistance: float | None

    @classmethod
    def of(
        cls,
        population: str | float | None,
        prevalence: float | None,
        survey_date: str | None,
        net_use: float | None,
        treated: float | None,
        resistance: float | None,
    ) -> "Setting":
        written = re.fullmatch(r"[-+]?(\d{1,3}([,_ ]\d{3})+|\d*\.?\d+([eE][-+]?\d+)?)", str(population).strip())
        people = float(re.sub("[,_ ]", "", written[0])) if written else None
        if people is not None and not (1 <= people < math.inf and people == round(people)):
            raise InputError(
                f"{population} is not a number of people. Give a whole number, or a column.",
                Code.BAD_VALUE,
                "--population",
            )
        column = None if written or population is None else str(population)
        found = cls(people, column, prevalence, survey_date, net_use, treated, resistance)
        for name, flag in SHARES.items():
            share = getattr(found, name)
            if share is not None and not 0 <= share <= 1:
                hint = f" For {share:g}%, write {share / 100:g}." if 1 < share <= 100 else ""
                raise InputError(f"should be a share from 0 to 1, not {share:g}.{hint}", Code.BAD_VALUE, flag)
        if prevalence in (0, 1):
            raise InputError(
                "must be above 0 and below 1. If none was positive, give half of one child's share.",
                Code.BAD_VALUE,
                "--prevalence",
            )
        if survey_date is not None and prevalence is None:
            raise InputError("needs --prevalence, the survey's result.", Code.MISSING_KEY, "--survey-date")
        return found

    @property
    def given(self) -> list[str]:
        """The options that only the model `malaria` can use."""
        return [flag for name, flag in SHARES.items() if getattr(self, name) is not None]


def malaria_details(
    setting: Setting, traits: SeriesTraits, places: Sequence[SeriesTraits], calendar: bool, several: bool
) -> tuple[dict[str, object], list[str]]:
    """What the templates need, and the guesses in it."""
    seen, table = np.isfinite(traits.series.values), traits.table
    first = min(each.table.start[np.isfinite(each.series.values)][0] for each in places)
    details: dict[str, object] = {
        "EIR": 10.0,
        "survey": None,
        "fixed": {
            name: share
            for name, share in (("p_treated", setting.treated), ("resistance", setting.resistance))
            if share is not None
        },
        "net_use": setting.net_use,
        "run_in": str(first - np.timedelta64(RUN_IN_DAYS, "D")) if calendar else None,
        "last_year": int(str(table.end[seen][-1])[:4]) if calendar else None,
    }
    guesses = []
    if setting.prevalence is not None:
        if several or not calendar:
            raise InputError(
                "needs one place, with dates. Leave it out, and add the surveys to the study as a table.",
                Code.CONFLICTING_KEYS,
                "--prevalence",
            )
        details["EIR"] = float(np.exp(np.interp(np.log(setting.prevalence), np.log(PREVALENCES), np.log(EIRS))))
        details["survey"] = {
            "share": setting.prevalence,
            "month": _month(setting.survey_date, first, table.end[seen][-1]),
        }
        guesses.append("The survey was taken to be by slide at 6 to 59 months, and to be right within about 15%.")
    else:
        guesses.append(
            "No prevalence survey was given (--prevalence), so the EIR, and with it R0 and the effect of control, "
            "rests mostly on its prior."
        )
    assumed = {
        "--net-use": (setting.net_use, "nobody uses a net, so new nets will seem to add more than they would"),
        "--treated": (setting.treated, f"{USUAL_TREATED:.0%} of cases are cured"),
        "--resistance": (
            setting.resistance,
            "mosquitoes have no resistance to pyrethroids, which is now rare in Africa",
        ),
    }
    guesses += [
        f"Without {flag}, it is assumed that {what}." for flag, (given, what) in assumed.items() if given is None
    ]
    if setting.net_use:
        guesses.append("Net use, treatment and resistance were taken to have been the same throughout the data.")
    return details, guesses


def _month(date: str | None, first: np.datetime64, end: np.datetime64) -> str:
    """The survey's month. A year alone means its middle."""
    earliest, latest = first.astype("datetime64[M]"), (end - np.timedelta64(1, "D")).astype("datetime64[M]")
    parts = re.fullmatch(r"(\d{4})(?:-(0[1-9]|1[0-2])(?:-\d\d)?)?", str(date or latest).strip())
    month = np.datetime64(f"{parts[1]}-{parts[2] or '07'}") if parts else None
    if month is None or not earliest <= month <= latest:
        raise InputError(
            f"'{date}' is not a month from {earliest} to {latest}, which the data cover.",
            Code.BAD_TIME,
            "--survey-date",
        )
    return str(month)
