"""The main job from Python: fit Ghana's data, sample the posterior, project the scenarios and write the report."""

import calibrate

result = calibrate.run("ghana", seed=1)
result.save("results/ghana-example")

print(result.table.loc[result.headline_names, ["q05", "q50", "q95", "verdict"]].to_string())
for name, scenario in result.summary()["scenarios"].items():
    print(f"{name}: Rc {scenario['Rc']['q50']:.2f}, {scenario['cases_averted']['q50']:,.0f} cases averted (medians)")
for warning in result.warnings:
    print("Warning:", warning)
