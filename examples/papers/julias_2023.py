"""Julias: the trajectory of each figure, and its R0 by the dissertation's own formula."""

import math

from common import reproduction_number, results_folder, save_comparison

from calibrate import save, simulate

folder = results_folder()
# Figure 8 says only that R0 is above 1.
captions = {"figure-5": 2.4177, "figure-7": 0.18699, "figure-8": math.nan, "figure-10a": 0.1669, "figure-10b": 0.0815}
runs = {
    "figure-4": simulate("sir-si", values={"beta_h": 0.0638}),
    **{name: simulate("sir-si", parameter_set=name) for name in captions},
}
for name, run in runs.items():
    save(run, folder / f"{name}")
printed = {"figure-4": 0.57, **captions}
save_comparison(
    folder, [(f"R0 for {name}", printed[name], reproduction_number(run.model)) for name, run in runs.items()]
)
