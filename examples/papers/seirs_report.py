"""The SEIRS report: R0 and its indices from host to host, the Routh-Hurwitz table, and both sides of the threshold."""

from common import results_folder, save_comparison, save_table
from matplotlib.figure import Figure

from calibrate import analyse, save, simulate

folder = results_folder()
result = analyse("seirs-si")
printed = {"beta_h": 1, "beta_m": 1, "alpha_h": 0.0009307, "gamma_h": -0.97934, "delta_h": -0.0195868}
indices = result.cycle_length * result.sensitivity["index"][list(printed)]
save_comparison(folder, [(f"index of {name}", value, indices[name]) for name, value in printed.items()])
print(f"R0 is {result.R0:.7g} per generation, and {result.R0_cycle:.6g} from host to host.\n")
save_table(folder / "routh-hurwitz.csv", result.endemic[0].routh_hurwitz.reset_index())
axes = indices.plot.barh(ax=Figure(figsize=(8, 2.6), layout="constrained").subplots(), color="#0072B2")
axes.set(xlabel="Per cent change in the host-to-host R0 for a 1% rise", ylabel="")
axes.figure.savefig(folder / "figure-3.2.png")
save(simulate("seirs-si"), folder / "figures-4.1-to-4.3")
controlled = simulate("seirs-si", values={"beta_h": result.sensitivity.threshold["beta_h"] / 2})
save(controlled, folder / "figures-4.4-to-4.6")
