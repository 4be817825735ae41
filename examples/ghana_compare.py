"""The thesis's model beside the planning model on the same data: how far R0 and elimination depend on that choice.

It takes about a minute. The ranking is by leave-one-out; origins=8 would add back-tests, and some minutes.
"""

import calibrate

comparison = calibrate.compare(["ghana", "ghana-planning"], origins=0, seed=1)
print(comparison.table.to_string())
print(comparison.conclusion)

for name, study in comparison.summary()["studies"].items():
    r0 = study["R0"]
    print(f"\n{name}: R0 for one step of transmission is {r0['q50']:.2f} (90%: {r0['q05']:.2f} to {r0['q95']:.2f})")
    for scenario, trajectories in study["scenarios"].items():
        goal = trajectories["elimination"]
        print(
            f"  {scenario}: {goal['probability']:.0%} chance of falling below {goal['threshold']:g} {goal['unit']} "
            f"by {goal['until']}; median date {goal['date']['q50'] or 'not reached'}"
        )
for warning in comparison.warnings:
    print("Warning:", warning)
