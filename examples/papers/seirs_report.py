"""The SEIRS report: R0 and its indices from host to host, the Routh-Hurwitz table, and both sides of the threshold."""

from common import results_folder, save_comparison, save_figure, save_table

from calibrate.analysis.complete import analyse
from calibrate.analysis.simulation import simulate
from calibrate.report.model_figures import sensitivity_figure, trajectory_figure

folder = results_folder()
result = analyse("seirs-si")
printed = {"beta_h": 1, "beta_m": 1, "alpha_h": 0.0009307, "gamma_h": -0.97934, "delta_h": -0.0195868}
indices = result.cycle_length * result.sensitivity["index"][list(printed)]
save_comparison(folder, [(f"index of {name}", value, indices[name]) for name, value in printed.items()])
print(f"R0 is {result.R0:.7g} per generation, and {result.R0_cycle:.6g} from host to host.\n")
save_table(folder / "routh-hurwitz.csv", result.endemic[0].routh_hurwitz.reset_index())
save_figure(folder / "figure-3.2.png", sensitivity_figure(indices))
save_figure(folder / "figures-4.1-to-4.3.png", trajectory_figure(simulate("seirs-si")))
controlled = simulate("seirs-si", values={"beta_h": result.sensitivity.threshold["beta_h"] / 2})
save_figure(folder / "figures-4.4-to-4.6.png", trajectory_figure(controlled))
