"""The Ghana thesis: its reproduction numbers, trajectories, and sweeps of biting, protection and treatment."""

from common import overlaid, reproduction_number, results_folder, save_comparison

from calibrate import analyse, load_model, save, simulate

folder = results_folder()
basic = analyse("ghana-seirs")
decline = simulate("ghana-seirs", until=1500, step=1).trajectory
controls = {"treatment": 0.7151, "protection": 0.006019, "both": 0.0060183}
save_comparison(
    folder,
    [
        ("R0", 0.7397, basic.R0),
        ("growth rate", -0.02177, basic.growth_rate),
        ("days until I < 1", 550 * 365, decline.t[decline.I < 1].min()),
        *(
            (f"R0 with {name}", printed, reproduction_number(load_model("ghana-speitr", parameter_set=name)))
            for name, printed in controls.items()
        ),
    ],
)
save(simulate("ghana-seirs"), folder / "figures-4.1-to-4.3")
overlaid({"both controls": simulate("ghana-speitr")}, ["P", "T"]).savefig(folder / "figure-4.5.png")

# Each sweep includes the thesis's own value; the other levels are illustrative.
for name, model, parameter, levels, columns in [
    ("biting", "ghana-seirs", "a", [0.1, 0.25, 0.4, 0.6], ["Sm", "Em", "Im", "I"]),
    ("protection", "ghana-speitr", "L", [0, 0.02, 0.0833, 0.3], ["P", "I"]),
    ("treatment", "ghana-speitr", "tau", [0, 0.01, 0.05, 0.2], ["T", "I"]),
]:
    runs = {f"{parameter} = {level}": simulate(model, until=200, values={parameter: level}) for level in levels}
    overlaid(runs, columns).savefig(folder / f"sweep-{name}.png")
