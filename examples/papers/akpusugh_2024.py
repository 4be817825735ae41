"""Akpusugh and Dekpoghol: R0, the endemic state, R(t) and the four control strategies."""

import pandas as pd
from common import overlaid, reproduction_number, results_folder, save_comparison, save_table

from calibrate import analyse, load_model, save, simulate

folder = results_folder()
number = reproduction_number(load_model("seir-sei"))
second = analyse("seir-sei", parameter_set="endemic")
# The column of Table 2 that starts from Ih = 100.
iterated = {"Sh": 3, "Eh": 181, "Ih": 302, "Rh": 1512, "Sv": 910, "Ev": 3030, "Iv": 6061}
save_comparison(
    folder,
    [
        ("R0 by formula", 20.83, number),
        ("R0 by matrix", 12.5, number),
        ("growth rate", 2.549262, second.growth_rate),
        *((f"endemic {name}", printed, second.endemic[0].state[name]) for name, printed in iterated.items()),
    ],
)
save(simulate("seir-sei", until=200), folder / "figures-2-and-3")

# The sizes of the changes are illustrative: twice the recovery rate, and half of both transmission rates.
human, vector = {"gamma_h": 0.2}, {"beta_h": 0.00005, "beta_v": 0.0005}
strategies = {"none": {}, "human": human, "vector": vector, "both": human | vector}
runs = {name: simulate("seir-sei", until=400, values=values) for name, values in strategies.items()}
overlaid(runs, ["Ih", "Iv", "Sh", "Sv"]).savefig(folder / "figure-4.png")
rows = [(name, reproduction_number(run.model), run.trajectory.Ih.max()) for name, run in runs.items()]
save_table(folder / "strategies.csv", pd.DataFrame(rows, columns=["strategy", "R0", "peak Ih"]))
