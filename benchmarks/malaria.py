"""The model `malaria` against the reference tables, the trials and field records, as docs/validation.md has them.

python benchmarks/malaria.py [FIELD_RECORDS.csv [UGANDA.csv]]
"""

import sys

import numpy as np
import pandas as pd

from calibrate import load_model, load_study
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.model import Vectorised
from calibrate.model.steady_start import SteadyStart

SETTINGS = np.array([1.36, 8.24, 53.5])  # the EIRs at which 10%, 30% and 60% of those aged 2 to 10 are positive
# The published equations on 2,800 ages and 21 biting groups: the share cured, the EIR, and then as in COLUMNS.
FINE_GRID = [
    (0, 0.5, 6.6, 4.5, 132, 82, 3.74, 0.526),
    (0, 1, 11.4, 8.0, 213, 160, 4.83, 0.795),
    (0, 5, 31.3, 24.6, 475, 640, 7.67, 2.64),
    (0, 10, 42.9, 35.8, 591, 1045, 8.77, 4.81),
    (0, 25, 58.4, 52.4, 717, 1743, 9.63, 11.2),
    (0, 50, 68.8, 64.5, 781, 2299, 9.63, 22.0),
    (0, 100, 77.0, 74.9, 818, 2764, 9.21, 43.6),
    (0, 200, 82.9, 82.8, 835, 3077, 8.77, 87.1),
    (0.4, 0.5, 4.6, 3.1, 131, 82, 3.73, 0.677),
    (0.4, 1, 8.0, 5.5, 211, 158, 4.81, 0.983),
    (0.4, 5, 23.1, 17.3, 467, 624, 7.57, 2.98),
    (0.4, 10, 32.9, 25.6, 578, 1010, 8.61, 5.27),
    (0.4, 25, 47.7, 38.9, 695, 1664, 9.34, 11.9),
    (0.4, 50, 58.9, 49.8, 750, 2173, 9.25, 22.9),
    (0.4, 100, 68.9, 60.4, 777, 2588, 8.75, 45.0),
    (0.4, 200, 77.0, 69.7, 785, 2853, 8.24, 89.5),
]
COLUMNS = ["PfPR 2-10", "6-59 months", "cases", "under 5", "severe", "m"]
NETS = ("nets", "pbo_nets", "chlorfenapyr_nets")
CAMPAIGN = {"rounds": 1, "half_life": "1.64 years"}


def equilibria(model, **values):
    state = {**model.parameters, **values, **SteadyStart(model)(values)}
    return state | dict(zip(model.outcomes, Vectorised(list(model.outcomes.values())).each(state), strict=True))


def equilibrium_table():
    reference = pd.DataFrame(FINE_GRID, columns=["f", "EIR", *COLUMNS]).set_index(["f", "EIR"])
    cured, EIR = np.array(FINE_GRID)[:, :2].T
    for name in ("gambiae", "fine"):
        model = load_model("malaria", parameter_set=name, values={"imported": 0})
        found, young = equilibria(model, EIR=EIR, p_treated=cured), 1 - np.exp(-5 / 21)
        severe = found["severe_cases"] * (1 - 0.042) / (1 - 0.42 * cured)
        rates = 365_000 * np.array([found["cases"], found["cases_under_5"] / young, severe])
        columns = [100 * found["prevalence_2_10"], 100 * found["slide_6_59_months"], *rates, found["m"]]
        ours = pd.DataFrame(np.transpose(columns), reference.index, COLUMNS)
        print(f"\n{name}\n", ours.loc[0.4].round(2), "\nWorst error, per cent\n", sep="")
        print((100 * (ours / reference - 1).abs().max()).round(1).to_string())
        print("Infection dies out below m =", model.parameters["m"] / Reproduction(model).numbers({})[0] ** 2)


def projected(interventions, years, scenarios=None, **draws):
    """From equilibrium, with a scenario for each intervention. `power` is the efficacy of nets and spraying."""
    draws = dict(zip(draws, np.broadcast_arrays(*draws.values()), strict=True))
    study = {
        "model": "malaria",
        "data": {"rows": [{"month": "2019-11", "cases": 1}, {"month": "2019-12", "cases": 1}]},
        "observe": {"cases": {"column": "cases", "mean": "total(falling_ill)", "likelihood": "poisson"}},
        "fit": {name: {"lower": 0} for name in draws},
        "projection": {"until": 2019 + years},
        "interventions": interventions,
        "scenarios": {name: {"use": use} for name, use in (scenarios or {key: [key] for key in interventions}).items()},
    }
    return Decisions.of(Questions(load_study(study)), draws, 1)


def cases(decisions, scenario):
    """[draw, month], from the start of the interventions."""
    return decisions.projection.by_scenario[scenario].paths["cases"][:, decisions.projection.horizon.present :]


def fewer(decisions, scenario, months, against="baseline"):
    return 100 * (1 - cases(decisions, scenario)[:, months].sum(1) / cases(decisions, against)[:, months].sum(1))


def control_table():
    interventions = dict.fromkeys(NETS, CAMPAIGN)
    interventions |= {name: {"every": "1 year"} for name in ("spraying", "bendiocarb_spraying")}
    interventions = {name: each | {"coverage": 0.6, "efficacy": 1.0} for name, each in interventions.items()}
    found = projected(interventions, 3, EIR=np.tile(SETTINGS, 2), resistance=np.repeat([0, 0.8], 3))
    print("\nPer cent fewer cases in year 1 / years 1-3, without resistance and then at 0.8")
    for name in interventions:
        pairs = zip(fewer(found, name, slice(12)), fewer(found, name, slice(36)), strict=True)
        print(f"{name:22}", " | ".join(f"{first:.0f} / {three:.0f}" for first, three in pairs))


def trials():
    nets = {"coverage": 0.8, "efficacy": "power"}
    interventions = dict.fromkeys(NETS, nets | CAMPAIGN)
    interventions |= {"kept": nets | {"lever": "nets", "rounds": 1}}
    interventions |= {"chemoprevention": {"coverage": 1, "rounds": 1, "cycles": 4}}
    interventions |= {name: {"coverage": 1, "rounds": 1, "levels": "0.5:2"} for name in ("r21", "rtss")}
    powers, resistances, EIRs = np.meshgrid([1, 0.625, 0.25], [0, 0.8], SETTINGS, indexing="ij")
    found = projected(interventions, 2, EIR=EIRs.ravel(), resistance=resistances.ravel(), power=powers.ravel())

    def outcome(scenario, names, months):
        rows = [found.further.names.index(name) for name in names]
        return found.further.paths[scenario][rows][..., -24:][..., months].sum(axis=(0, 2))

    def ratio(scenario, against, names, months):
        return outcome(scenario, names, months) / outcome(against, names, months)

    infants, young = ["cases_by_age[0.5-2]"], [f"cases_by_age[{band}]" for band in ("0.5-2", "2-3.5", "3.5-5")]
    rows = {
        "nets, fewer episodes under 5": (0, 100 * (1 - ratio("kept", "baseline", ["cases_under_5"], slice(24)))),
        "chlorfenapyr, fewer cases": (1, fewer(found, "chlorfenapyr_nets", slice(24), "nets")),
        "PBO, prevalence ratio, per cent": (1, 100 * ratio("pbo_nets", "nets", ["prevalence_2_10"], slice(11, 13))),
        "chemoprevention, fewer episodes": (0, 100 * (1 - ratio("chemoprevention", "baseline", young, slice(4)))),
        "R21, fewer episodes": (0, 100 * (1 - ratio("r21", "baseline", infants, slice(12)))),
        "RTS,S, fewer episodes": (0, 100 * (1 - ratio("rtss", "baseline", infants, slice(12)))),
    }
    print("\nOver the three settings, at efficacies of 1, 0.625 and 0.25")
    for name, (resistant, each) in rows.items():
        print(
            f"{name:34}", " | ".join(f"{min(row):.0f} to {max(row):.0f}" for row in each.reshape(3, 2, 3)[:, resistant])
        )


def treatment_and_drugs():
    rounds = {"lever": "drug_rounds", "coverage": 0.8, "half_life": "15 days"}
    interventions = {f"care_{share}": {"lever": "case_management", "coverage": share / 100} for share in (10, 67, 100)}
    interventions |= {"one_round": rounds | {"rounds": 1}, "yearly": rounds | {"every": "1 year", "cycles": 3}}
    interventions |= {"clearing_only": rounds | {"rounds": 1, "half_life": "1 day"}}
    interventions |= {"chemoprevention": {"coverage": 0.8, "every": "1 year", "cycles": 4}}
    EIRs = np.array([0.5, 1, 2, 5, 10, 25, 50, 100, 200])
    found = projected(interventions, 3, EIR=EIRs)
    print("\nPer cent fewer cases over three years, by EIR")
    print(pd.DataFrame({name: fewer(found, name, slice(36)) for name in interventions}, EIRs).T.round(2).to_string())


def field_records(path):
    """Find the EIR from each record's prevalence, and predict its incidence."""
    records, model = pd.read_csv(path), load_model("malaria")
    found, ages = equilibria(model, EIR=np.geomspace(0.01, 1000, 400)), model.strata["age"]
    edges = np.append(ages.edges, np.inf)
    positive, ill = (
        np.array([found[f"{name}[{each}]"] for each in ages.levels]) for name in ("slide_by_age", "cases_by_age")
    )
    ill /= -np.diff(np.exp(-edges / 21))[:, None]

    def mean(by_age, first, last):
        return np.average(by_age, axis=0, weights=-np.diff(np.exp(-np.clip(edges, first, last) / 21)))

    ratios = [
        365_000
        * np.interp(
            row.prevalence,
            mean(positive, row.prevalence_from_age, row.prevalence_to_age),
            mean(ill, row.cases_from_age, row.cases_to_age),
        )
        / row.cases_per_1000
        for row in records.itertuples()
    ]
    close = np.mean(np.abs(np.log2(ratios)) < 1)
    print(
        f"\n{len(ratios)} records: predicted / observed has median {np.median(ratios):.2f}; {close:.0%} within twofold"
    )


def uganda(path):
    """Nothing is fitted: three rounds of bendiocarb, and then pirimiphos-methyl each year."""
    spraying = {"coverage": 0.95, "efficacy": "power"}
    interventions = {
        "first": spraying | {"lever": "bendiocarb_spraying", "every": "6 months", "rounds": 3},
        "then": spraying | {"lever": "spraying", "start": "2021-07-01", "every": "1 year"},
    }
    powers, EIRs = np.meshgrid([1, 0.625, 0.25], [50, 200], indexing="ij")
    found = projected(interventions, 5, {"sprayed": ["first", "then"]}, EIR=EIRs.ravel(), power=powers.ravel())
    rows = pd.read_csv(path).query("tested >= 20")
    seen = (
        rows.pivot(index="monthyear_date", columns="site", values="cases_adjusted").sum(axis=1, skipna=False).dropna()
    )
    print("\nPer cent fewer cases in Uganda: seen, and at efficacies of 1, 0.625 and 0.25 with an EIR of 50 and 200")
    for year in range(5):
        observed = 1 - seen[f"{2015 + year}-02-01" : f"{2016 + year}-01-01"].mean() / seen[:"2015-01-01"].mean()
        print(
            f"year {year + 1}: {100 * observed:.0f} |",
            fewer(found, "sprayed", slice(12 * year, 12 * year + 12)).round(),
        )


if __name__ == "__main__":
    equilibrium_table()
    control_table()
    trials()
    treatment_and_drugs()
    for check, path in zip((field_records, uganda), sys.argv[1:], strict=False):
        check(path)
