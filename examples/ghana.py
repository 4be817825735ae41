"""The main job from Python: fit Ghana's data, project the scenarios, write the report and draw a figure of our own."""

from matplotlib.figure import Figure

import calibrate

result = calibrate.run("ghana", out="results/ghana-example")

print(result.table.loc[["R0", "clinical", "m"], ["q05", "q50", "q95", "verdict"]].to_string())
for name, scenario in result.summary()["scenarios"].items():
    averted = f"{scenario['cases_averted']['mean']:,.0f} of {scenario['basis']} cases averted on average"
    print(f"{name}: median Rc {scenario['Rc']['q50']:.2f}, {averted}")
for warning in result.warnings:
    print("Warning:", warning)

figure = Figure(figsize=(11, 4), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
calibrate.plot_fit(result, "who", ax=left)
calibrate.plot_projection(result, ax=right).legend(ncols=2, fontsize=8, frameon=False, loc="upper right")
figure.savefig("results/ghana-example/ghana.png")
