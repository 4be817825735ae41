"""Lengths of time that are written as bare numbers, but were hardly meant in the model's unit."""

from collections.abc import Iterator

import numpy as np

from calibrate.codes import Code
from calibrate.notices import Notice
from calibrate.study.study import Study

OUT_OF_SCALE = 50
LONGEST_DOUBTFUL_DAYS = 7


def doubtful_lengths(study: Study, fitted: bool) -> Iterator[Notice]:
    """Among those that are `fitted` with the model, or else among those that a plan can change."""
    file, clock = study.file, study.clock
    tables: dict[str, dict[str, float | str | None]] = {}
    for name, intervention in study.interventions.items():
        if (entry := intervention.entry).in_place == fitted:
            # What a dose leaves is set against the time to the next dose.
            keys = ("half_life", "ramp", "every") if entry.cycles == 1 else ("half_life", "cycle_gap")
            tables[f"interventions.{name}"] = {key: getattr(entry, key) for key in keys}
    if fitted:
        tables |= {f"covariates.{name}": {"lag": entry.lag} for name, entry in file.covariates.items()}
        tables |= {f"drift.{name}": {"every": entry.every} for name, entry in file.drift.items()}
    period = min(float(np.median(each.end - each.start)) for each in study.observations.values())
    shortest = min(period / 4, clock.length(f"{LONGEST_DOUBTFUL_DAYS} days") - 1e-9)
    for place, table in tables.items():
        worded = {key: value for key, value in table.items() if isinstance(value, str) and clock.length(value)}
        for key, value in table.items():
            if not value or isinstance(value, str):
                continue
            beside = [
                f'{other} = "{text}"'
                for other, text in worded.items()
                if not 1 / OUT_OF_SCALE < value / clock.length(text) < OUT_OF_SCALE
            ]
            if beside or (value < shortest and period > 2 * clock.length(f"{LONGEST_DOUBTFUL_DAYS} days")):
                yield Notice(
                    Code.DOUBTFUL_UNIT,
                    f"{place}: {key} = {value:g} means {value:g} {clock.unit}s, which is out of scale with "
                    f"{beside[0] if beside else 'the periods of the data'}. Write it as text with the unit that you "
                    f'mean, such as "{value:g} {"years" if clock.unit == "day" else "days"}".',
                    study.place(f"{place}.{key}"),
                )
