"""Wedajo, Bole and Koya: R0 and the trajectories for the two tables of values."""

from common import reproduction_number, results_folder, save_comparison

from calibrate import save, simulate

folder = results_folder()
rows = []
for table, printed, figures in [("table-3", 0.255288, "figure-2"), ("table-4", 10.09971, "figures-3-and-4")]:
    run = simulate("sir-si-immigration", parameter_set=table, until=60)
    rows.append((f"R0 for {table}", printed, reproduction_number(run.model)))
    save(run, folder / f"{figures}")
save_comparison(folder, rows)
