"""What spraying achieved at five sites in Uganda, and what the same method finds at a date when nothing began.

python examples/uganda/impact.py PATH/TO/uganda_irs_started.csv
"""

import sys
import tomllib
from pathlib import Path

import pandas as pd

import calibrate

FEWEST_TESTS = 20  # with fewer, the adjusted count rests on a handful of tests
POOLED = "All five"
PLACEBO = "2016-08-01"  # the middle of the first three years of spraying, which are all that the placebo is shown
PLACEBO_MONTHS = ("2015-02-01", "2018-01-01")


def monthly_cases(path: str) -> pd.DataFrame:
    """A column for each site, and their sum in the months that all have."""
    rows = pd.read_csv(path).query("tested >= @FEWEST_TESTS")
    cases = rows.pivot(index="monthyear_date", columns="site", values="cases_adjusted")
    return cases.assign(**{POOLED: cases.sum(axis=1, skipna=False)})


def reduction(study: dict, cases: pd.Series, first_year: float) -> str:
    frame = cases.dropna().rename("cases_adjusted").reset_index()
    result = calibrate.run(calibrate.load_study(study | {"data": {"time": "monthyear_date"}}, data=frame))
    *_, together = result.decisions.past_impact.values()
    found = together.between(first_year)["reduction"]
    return f"{found['q50']:.0%} ({found['q05']:.0%} to {found['q95']:.0%})" + " not converged" * (not result.converged)


def with_placebo(study: dict) -> dict:
    placebo = study["interventions"]["from_year_4"] | {"start": PLACEBO}
    fit = {name: entry for name, entry in study["fit"].items() if name != "early"}
    return study | {"interventions": {"placebo": placebo}, "fit": fit, "scenarios": {}}


def main(path: str) -> None:
    study = tomllib.loads(Path(__file__).with_name("study.toml").read_text(encoding="utf-8"))
    print("Site | Raw means after month 36 | Fitted, after month 36 | Placebo")
    for site, cases in monthly_cases(path).items():
        raw = 1 - cases["2018-02-01":].mean() / cases[:"2015-01-01"].mean()
        placebo = reduction(with_placebo(study), cases[slice(*PLACEBO_MONTHS)], 0)
        print(f"{site} | {raw:.0%} | {reduction(study, cases, 37 / 12)} | {placebo}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
